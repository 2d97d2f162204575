"""Digests that change when a method or a problem does, and are the same on every machine."""

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from bayesego import __version__
from bayesego.errors import InputError

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)
_REFLECTION = {"globals", "vars", "eval", "exec"}  # with these, any name may be in use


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
    """Which bayesego this is. Its version number stays the same from one commit to the next."""
    package = Path(__file__).parents[1]
    sources = {file.relative_to(package).as_posix(): file for file in package.rglob("*.py")}
    source = digest({name: files_digest(file) for name, file in sources.items()})
    return {"bayesego": __version__, "bayesego source": source}


def code_digest(file: Path, name: str | None, root: Path) -> str:
    """Hash what `name` needs of `file` (all of it, for None) and of the modules under `root`.

    Comments, docstrings, type hints, layout and unrelated functions do not count, so that mending
    one optimiser does not throw away the results of its neighbours. A hash of the whole file would
    do that, and one of the function alone would keep results that an edited helper has made stale.
    """
    parts, seen, waiting = set(), set(), [(file, name)]
    while waiting:
        item = waiting.pop()
        if item in seen:
            continue
        seen.add(item)
        statements, names = _needed(_parse(item[0]), item[1])
        kept = [node for node in statements if not isinstance(node, _IMPORTS)]
        imports = [
            (node, alias)
            for statement in statements
            for node in ast.walk(statement)
            if isinstance(node, _IMPORTS)
            for alias in node.names
            if node is not statement or names is None or _alias_name(alias) in {*names, "*"}
        ]
        origins = {(getattr(node, "module", "") or "", ast.unparse(a)) for node, a in imports}
        parts.add(digest([_outline(kept), sorted(origins)]))
        for node, alias in imports:
            waiting.extend(_local_targets(node, alias, item[0], root))
    return digest(sorted(parts))


def imported_packages(file: Path) -> set[str]:
    nodes = [node for statement in _parse(file) for node in ast.walk(statement)]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return {name.split(".")[0] for name in names}


def module_file(root: Path, module: str) -> Path | None:
    """The source of a dotted module name, if it lies under `root`."""
    place = root.joinpath(*module.split("."))
    options = (place / "__init__.py", place.parent / f"{place.name}.py")
    return next((file for file in options if file.is_file()), None)


def _parse(file: Path) -> list[ast.stmt]:
    try:
        module = ast.parse(file.read_bytes(), filename=str(file))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{file} is not valid Python: {error}.") from None
    for node in ast.walk(module):
        # A decorator may act on the hints, as `singledispatch` does.
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and not node.decorator_list:
            _drop_hints(node)
    return [node for node in module.body if not _is_docstring(node) and not _is_main_guard(node)]


def _drop_hints(function: ast.FunctionDef | ast.AsyncFunctionDef) -> None:
    function.returns = None
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None


def _needed(body: list[ast.stmt], name: str | None) -> tuple[list[ast.stmt], set[str] | None]:
    """The statements that `name` depends on, and the names they use (None for all)."""
    if name is None:
        return body, None
    names = {name}
    while True:
        needed = [node for node in body if (own := _touched(node)) is None or own & names]
        used = {n.id for node in needed for n in ast.walk(node) if isinstance(n, ast.Name)}
        if used & _REFLECTION:
            return body, None
        if used <= names:
            return needed, names
        names |= used


def _touched(node: ast.stmt) -> set[str] | None:
    """The names that a top-level statement binds or alters; None if it could be any."""
    if isinstance(node, _DEFINITIONS):
        # A decorator may file the function in a registry, where no name shows its use.
        return None if node.decorator_list else {node.name}
    if isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        return {n.id for target in targets for n in ast.walk(target) if isinstance(n, ast.Name)}
    return None


def _alias_name(alias: ast.alias) -> str:
    return alias.asname or alias.name.split(".")[0]


def _local_targets(
    node: ast.Import | ast.ImportFrom, alias: ast.alias, importer: Path, root: Path
) -> Iterator[tuple[Path, str | None]]:
    if isinstance(node, ast.Import):
        options: list[tuple[str, str | None]] = [(alias.name, None)]
    else:
        root = importer.parents[node.level - 1] if node.level else root
        module = node.module or "__init__"
        submodule = f"{node.module}.{alias.name}" if node.module else alias.name
        options = [(module, None if alias.name == "*" else alias.name), (submodule, None)]
    for module, name in options:
        if module.split(".")[0] != "bayesego" and (file := module_file(root, module)):
            yield file, name


def _outline(node: Any) -> Any:
    """A syntax tree as lists. Unlike `ast.dump`, it omits the empty fields of newer Pythons."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {key: _outline(v) for key, v in ast.iter_fields(node) if v is not None and v != []}
    return [type(node).__name__, fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_main_guard(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"
