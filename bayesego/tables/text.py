"""Text files in whatever encoding they were saved."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from bayesego.errors import MAX_FILE_BYTES, InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_WESTERN_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250")
_LIKELY_SIGNS = "°µ²³±·×€£§–—‘’“”…\xa0"  # noqa: RUF001
_LIKELY_LETTERS = "äöüßéèêàâçîïôûùñáíóúãõåøæłśżźćńęąčřěšžůýőű"
# A capital or a sign inside a word, or a small accented letter before a capital.
_MISPLACED = re.compile(r"[a-z][ÄÖÜÉÅØ]|[a-z](?:[³²]|[^\w\x00-\xa0\u2019])[a-zß-ÿ]|[ß-ÿ][A-Z]")
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
_BINARY = re.compile(r"[\x01-\x06\x0e-\x19]")


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a text file in UTF-8, UTF-16 or a legacy code page. Lines end in a plain newline."""
    return decode(read_bytes(path), path)[0]


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML file, also one saved on Windows."""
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
            f"{path} may not be read. Check its permissions, or close the program that has it open."
        ) from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB for a file. "
            "Keep only the rows and columns that are needed."
        )
    return content


def decode(content: bytes, path: str | os.PathLike[str]) -> tuple[str, str | None]:
    """Give the text, and the name of its code page if that had to be guessed."""
    guess = None
    wide = _wide_encoding(content)
    try:
        text = content.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide or b"\0" in content[:4096]:
            raise _not_text(path) from None
        content = content.removeprefix(codecs.BOM_UTF8)
        text, guess = _decode_legacy(content)
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if len(_BINARY.findall(text[:4096])) > 8:
        raise _not_text(path)
    text = text.replace("\0", " ")  # fixed-width exports pad with it
    # Files that were joined together have byte-order marks in the middle too.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), guess


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero bytes that it gives to ASCII."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(content: bytes) -> tuple[str, str]:
    """Decode a code page, or UTF-8 into which some of its bytes have strayed."""
    text = content.decode("utf-8", "surrogateescape")
    start = text[:200_000]
    if 2 * len(_STRAY_BYTE.findall(start)) <= len(re.findall(r"[^\x00-\x7f]", start)):
        strays = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return text.translate(strays), "UTF-8 mixed with cp1252"
    page = _code_page(content)
    return content.decode(page, errors="replace"), page


def _code_page(content: bytes) -> str:
    sample = b"\n".join(line for line in content[:200_000].splitlines() if not line.isascii())
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f].){3}", sample):  # whole words: not Latin script
        from charset_normalizer import from_bytes

        if match := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return match.encoding
    # A few accents and signs are too little for a statistical detector.
    return max(_WESTERN_PAGES, key=lambda page: _plausibility(sample.decode(page, "replace")))


def _plausibility(text: str) -> int:
    likely = sum(text.count(sign) for sign in _LIKELY_SIGNS + _LIKELY_LETTERS + "ÄÖÜÉÅØ")
    return likely - len(_MISPLACED.findall(text))


def _not_text(path: str | os.PathLike[str]) -> InputError:
    with open(path, "rb") as stream:
        if stream.read(16) == b"SQLite format 3\0":
            return InputError(
                f"{path} is a campaign or another database, not a text file. To resume a campaign, "
                "give its spec and --campaign; `bayesego export` writes its runs as a table."
            )
    return InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text.")


def _toml_hint(text: str, error: ValueError) -> str:
    """Name the slip on the offending line, if it is a usual one."""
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
    return " Mend that line."
