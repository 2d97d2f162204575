"""A MkDocs hook for the pages that nobody writes: the home page, changelog and reference."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import bayesego as be

DOCS = Path(__file__).parent


def reference() -> dict[str, dict[str, object]]:
    """Each page of the reference, with the public names that it shows."""
    from bayesego.integrations import optuna, pymc, sklearn

    pages = {"bayesego": {name: getattr(be, name) for name in be._HOMES}}
    for name in be._MODULES:
        module = getattr(be, name)
        pages[f"bayesego.{name}"] = {name: getattr(module, name) for name in module.__all__}
    adapters = (optuna.Sampler, optuna.distance, pymc.predict, sklearn.Regressor)
    return pages | {each.__module__: {each.__name__: each} for each in adapters}


def on_config(config: MkDocsConfig) -> None:
    sections = {name: pages for item in config.nav[1:] for name, pages in item.items()}
    results = sorted(DOCS.glob("results/*.md"), key=lambda page: (page.stem != "index", page))
    sections["Results"] += [f"results/{page.name}" for page in results]
    sections["Reference"][1:1] = [f"reference/{module}.md" for module in reference()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, page in (("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        text = (DOCS.parent / source).read_text("utf-8")
        files.append(File.generated(config, page, content=re.sub(r"\]\(docs/", "](", text)))
    for module, names in reference().items():
        blocks = [f"::: {o.__module__}.{o.__qualname__}" for o in names.values() if callable(o)]
        text = "\n\n".join([f"# {module}", *blocks])
        files.append(File.generated(config, f"reference/{module}.md", content=text))
