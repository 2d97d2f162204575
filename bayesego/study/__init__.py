"""Replicated comparisons of optimisers or of surrogates on test problems."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that a worker imports only what runs a replicate.
_HOMES = {
    "run": "runner",
    "load": "runner",
    "pack": "runner",
    "Results": "results",
    "Trial": "trial",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesego.study' has no attribute {name!r}")
    return getattr(import_module(f"bayesego.study.{_HOMES[name]}"), name)
