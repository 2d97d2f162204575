"""Every `python` block of the README and the docs runs, and every link leads somewhere."""

import doctest
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import bayesego as be
from docs.examples import pictures, run_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


EXAMPLES = [
    pytest.param(page, id=name_of(page), marks=[pytest.mark.slow] * (page.name == "compare.md"))
    for page in PAGES
    if "```python" in page.read_text()
]


@pytest.mark.example
@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run(page, tmp_path):
    if page.name in ("optimise.md", "yield.md") and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    run_page(page, tmp_path)
    if page.parent.name == "tutorials":
        made = pictures(page, tmp_path).values()
        assert made and all(picture.exists() for picture in made)


WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "bayesego").rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.example
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_in_docstrings_give_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(import_module(module), extraglobs={"be": be}, optionflags=flags)
    assert not result.failed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("name", be.__all__)
def test_public_names_load_and_are_in_the_reference(name):
    assert getattr(be, name).__doc__
    assert re.search(rf"`(be\.)?{name}\b", (ROOT / "docs" / "api.md").read_text())
