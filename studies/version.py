"""Which code made a measurement: a digest for programs, and a description for readers."""

import ast
import hashlib
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import bayesego as be
from studies.experiment import Experiment

PACKAGE = Path(be.__file__).parent
_NOT_MEASURED = {"cli", "integrations", "report"}


def code_digest(package: Path = PACKAGE) -> str:
    """Hash the package's code. Comments, docstrings, layout and `raise` messages do not count."""
    files = [
        f for f in package.rglob("*.py") if f.relative_to(package).parts[0] not in _NOT_MEASURED
    ]
    parts = [_without_prose(file.read_bytes()) for file in sorted(files)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:10]


@cache
def _without_prose(source: bytes) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
            node.exc = node.exc.func
        elif isinstance(body := getattr(node, "body", None), list):
            body[:] = [line for line in body if not _is_docstring(line)]
    return ast.unparse(tree)


def _is_docstring(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)


def describe(experiment: Experiment) -> str:
    """Our version and commit and, for timings, the peers' versions and the processor."""
    text = f"bayesego {be.__version__}"
    if commit := _git("log", "-1", "--format=%h", "."):
        text += f" at commit {commit}" + " with changes" * bool(_git("status", "--short", "."))
    if not experiment.timed:
        return text
    packages = [name for need in experiment.needs for name in _distributions().get(need, [])]
    peers = [f"{name} {metadata.version(name)}" for name in dict.fromkeys(packages)]
    return ", ".join([text, *peers, f"on {_processor()}"])


_distributions = cache(metadata.packages_distributions)


def _git(*arguments: str) -> str:
    with suppress(OSError):
        done = subprocess.run(["git", *arguments], cwd=PACKAGE, capture_output=True, text=True)
        return done.stdout.strip()
    return ""


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor()
