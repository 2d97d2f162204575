"""Reading files as bytes, as text and as TOML."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from bayesego._wording import argument
from bayesego.errors import MAX_FILE_BYTES, InputError
from bayesego.tables.own_files import Kind, refuse_other_kind

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CONTROL = re.compile(r"[\x01-\x06\x0e-\x19]")


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """Read a text file, detecting its encoding.

    Args:
        path: The file.
        encoding: The file's encoding, such as "cp1251". UTF-8, UTF-16 and cp1252 are detected
            without it.

    Returns:
        The text, with every line ending converted to a plain newline.
    """
    return decode(read_bytes(path), path, encoding)[0]


def read_toml(path: str | os.PathLike[str], kind: Kind | None = None) -> dict[str, Any]:
    """Read a TOML file, in any encoding that `read_text` detects.

    Args:
        path: The file.
        kind: The kind of file that is expected, "spec" or "study". If the file is another kind of
            bayesego file, the error then says which.

    Returns:
        The file's contents as a dict.
    """
    if kind:
        refuse_other_kind(path, kind)
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read. Flatten it.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text, error)}") from None


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read a file or a pipe, unless it is over the limit."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    try:
        with file.open("rb") as stream:
            too_large = os.fstat(stream.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"There is no file {path}. Check the path.") from None
    except PermissionError:
        raise InputError(
            f"{path} cannot be read. Check its permissions, or close the program that has it open."
        ) from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB for a file. "
            "Keep only the rows and columns that are needed."
        )
    return content


def decode(
    content: bytes, path: str | os.PathLike[str], encoding: str | None = None
) -> tuple[str, str]:
    """The text of a file's content, and the name of its encoding."""
    is_named = encoding is not None
    if encoding is None:
        import chardet

        # chardet takes DOS's final Ctrl-Z as a sign of binary data, and returns no encoding for
        # ASCII that is padded with zero bytes.
        whole = content.rstrip(b"\x1a")
        found = chardet.detect(whole, include_encodings=_ENCODINGS, max_bytes=MAX_FILE_BYTES)
        encoding = codecs.lookup(found["encoding"] or "utf-8").name
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(
            f"{encoding!r} is not a text encoding. Give one such as cp1250, cp1251 or shift_jis."
        ) from None
    except UnicodeError:
        if not is_named:
            raise _not_text(path) from None
        raise InputError(
            f"{path} is not in the encoding {encoding}. Give the one that it was saved in."
        ) from None
    if len(_CONTROL.findall(text[:4096])) > (0 if "\0" in text[:4096] else 8):
        raise _not_text(path)
    # Fixed-width exports pad with zero bytes, and DOS ends a file with Ctrl-Z.
    text = text.rstrip("\0\x1a").replace("\0", " ")
    # Files that were joined together have byte-order marks in the middle too.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _not_text(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{path} is not a text file in UTF-8, UTF-16 or cp1252. Save it as UTF-8 or, for a table, "
        f"name its encoding with {argument('encoding')}."
    )


def _toml_hint(text: str, error: ValueError) -> str:
    """Return a hint for the offending line, if it has a common mistake."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return " Replace the curly quotation marks with straight ones."
    if "\xa0" in line:
        return " Replace the no-break spaces on that line with plain ones."
    if re.search(r'"[^"]*\\', line):
        return " Put a Windows path or a pattern in single quotes, which keep backslashes."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write numbers with a decimal point."
    return " Correct that line."
