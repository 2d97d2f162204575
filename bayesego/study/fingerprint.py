"""Digests that change when a method or a problem does, and are the same on every machine."""

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any

from bayesego._user_code import module_file
from bayesego._version import __version__
from bayesego.errors import InputError


def digest(value: Any) -> str:
    """A short hash of JSON values. The order of a table's keys does not count."""
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def files_digest(path: Path) -> str:
    """Hash a file, or those in a folder. Line endings do not count, as Git may change them."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    total = hashlib.sha256()
    for file in files:
        if file.is_file() and "__pycache__" not in file.parts:
            total.update(file.relative_to(path).as_posix().encode())
            with file.open("rb") as stream:
                for line in stream:
                    total.update(line.replace(b"\r\n", b"\n"))
    return total.hexdigest()[:10]


@cache
def own_version() -> dict[str, str]:
    """The version of bayesego, and a digest of its source to distinguish between commits."""
    package = Path(__file__).parents[1]
    sources = {file.relative_to(package).as_posix(): file for file in package.rglob("*.py")}
    source = digest({name: files_digest(file) for name, file in sources.items()})
    return {"bayesego": __version__, "bayesego source": source}


def code_digest(file: Path, root: Path) -> str:
    """Hash a Python file whole, with every file under `root` that it imports, directly or not."""
    files = [file]
    for importer in files:
        for folder, module in _imports(importer, root):
            # Importing a.b also runs a.
            for name in accumulate(module.split("."), "{}.{}".format):
                found = module_file(folder, name)
                if found and found not in files and name.split(".")[0] != "bayesego":
                    files.append(found)
    return digest(sorted(map(files_digest, files)))


def imported_packages(file: Path) -> set[str]:
    return {module.split(".")[0] for _, module in _imports(file, file.parent)}


def _imports(file: Path, root: Path) -> Iterator[tuple[Path, str]]:
    """Each name that may be an imported module, with the folder that it starts from."""
    try:
        statements = _import_statements(file.read_bytes(), file.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{file} is not valid Python: {error}.") from None
    for node in statements:
        if isinstance(node, ast.Import):
            yield from ((root, alias.name) for alias in node.names)
        else:
            folder = file.parents[node.level - 1] if node.level else root
            prefix = f"{node.module}." if node.module else ""
            yield from ((folder, prefix + alias.name) for alias in node.names)


@lru_cache(maxsize=64)
def _import_statements(source: bytes, name: str) -> tuple[ast.Import | ast.ImportFrom, ...]:
    """Cached, since a spec may name one file for each of hundreds of problems."""
    nodes = ast.walk(ast.parse(source, filename=name))
    return tuple(node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom))
