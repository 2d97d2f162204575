"""The imports that import-linter cannot see: those by string, and those of a package's own file."""

import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
LAZY = ("bayesego", "bayesego.emulator", "bayesego.study")  # each lists its names in `_HOMES`
OF_USERS_CODE = ("bayesego._user_code", "bayesego.surrogates.model_code")


def test_only_tables_of_public_names_and_the_loader_of_users_code_import_by_string():
    found = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for file in (ROOT / "bayesego").rglob("*.py")
        if re.search(r"\b(import_module|__import__)\(", file.read_text())
    }
    assert found == {*LAZY, *OF_USERS_CODE}


def test_no_import_goes_in_a_circle():
    graph = grimp.build_graph("bayesego", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    for package in LAZY:
        tables = vars(import_module(package))
        homes = [*tables["_HOMES"].values(), *tables.get("_MODULES", ())]
        imports[package] |= {f"{package}.{home.partition(':')[0]}" for home in homes}
    assert set().union(*imports.values()) <= graph.modules
    TopologicalSorter(imports).prepare()  # a CycleError names the modules
