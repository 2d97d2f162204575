"""Surrogates defined in files: settings in TOML, or a program in Python."""

import os
from pathlib import Path

from bayesego.errors import InputError
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.model_code import run_file
from bayesego.surrogates.pymc_bridge import PyMCSurrogate
from bayesego.surrogates.records import NAMES, from_record
from bayesego.tables.text import read_text, read_toml


def load_model(path: str | os.PathLike[str]) -> Surrogate:
    """Read a surrogate from a model file. A `.py` file is executed, so load only files you trust.

    A `.toml` file gives a surrogate's `kind` and its settings. It may instead give `model`, the
    path of a `.py` file, and settings to override. A `.py` file defines either `surrogate`, a
    surrogate object, or `model`, a function for `PyMCSurrogate`.

    Args:
        path: The `.toml` or `.py` file.

    Returns:
        The surrogate, not yet fitted.

    Raises:
        InputError: If the file cannot be read, or does not define a valid surrogate.
    """
    file = Path(path)
    if file.suffix.lower() == ".toml":
        return _from_settings(file)
    if file.suffix.lower() == ".py":
        return _from_program(file)
    raise InputError(f"{file} is not a model file. Give the path of a .toml or .py file.")


def _from_settings(file: Path) -> Surrogate:
    record = read_toml(file)
    if "model" in record:
        program = record.pop("model")
        if not isinstance(program, str) or not program.lower().endswith(".py"):
            raise InputError(f"{file}: model must be the path of a .py file, not {program!r}.")
        record = _from_program(file.parent / program).to_record() | record
    elif "kind" not in record:
        raise InputError(
            f'{file} does not say which surrogate it sets up. Begin it with kind = "NAME", '
            f"choosing from: {', '.join(NAMES)}."
        )
    try:
        return from_record(record)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _from_program(file: Path) -> Surrogate:
    names = vars(run_file(file, read_text(file)))
    if isinstance(names.get("surrogate"), Surrogate):
        return names["surrogate"]
    if "surrogate" in names:
        raise InputError(
            f"{file}: `surrogate` is {names['surrogate']!r}. "
            "Make it a surrogate object, such as bayesego.BART(n_trees=50)."
        )
    if callable(names.get("model")):
        return PyMCSurrogate(model=names["model"])
    raise InputError(
        f"{file} defines no model. Write a function `model(X, y)` that builds one in PyMC, "
        "or set `surrogate` to a surrogate object."
    )
