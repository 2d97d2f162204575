"""The command line. Each command is a module of this package that has a function `command`.

Those modules import the library inside their functions, so that `--help` stays quick. A module may
give context settings for its parser in `CONTEXT`.
"""

import atexit
import contextvars
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

import bayesego
from bayesego._wording import IN_COMMAND
from bayesego.cli import (
    analyze,
    ask,
    calibrate,
    compare,
    design,
    export,
    fit,
    optimize,
    output,
    predict,
    status,
    study,
    suggest,
    tell,
    update,
)
from bayesego.cli.parsing import Command
from bayesego.errors import InputError

_MODULES = (
    *(optimize, suggest, ask, tell, status, export),
    *(design, fit, update, predict, compare, analyze, calibrate, study),
)
COMMANDS = {module.__name__.rpartition(".")[2]: module for module in _MODULES}
DONE, FAILED, WRONG_INPUT, INTERRUPTED = 0, 1, 2, 130

_WRONG_PATH = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. BAYESEGO_DEBUG=1 lets a traceback through."""
    if arguments is None:  # we own the process, so may change its settings
        # Collecting garbage while pandas and Numba load, and again at exit, takes half a second.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    _prepare_streams()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: output.warn(str(message))
            code = contextvars.copy_context().run(_run, arguments)
        sys.stdout.flush()  # a full disk is detected only on flushing
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("BAYESEGO_DEBUG"):
            raise
        code, message = _explain(error)
        if message:
            with suppress(OSError):
                output.say(f"Error: {message}")
        _abandon_unwritable_streams()
    return code


def _run(arguments: list[str]) -> int:
    IN_COMMAND.set(True)
    # Use plain help, since Rich takes longer to load and would read "[inputs]" as markup.
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(help=bayesego.__doc__)(_root)
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        module = COMMANDS[name]
        settings = getattr(module, "CONTEXT", None)
        app.command(name, cls=Command, context_settings=settings)(module.command)
    try:
        typer.main.get_command(app).main(arguments, prog_name="bayesego")
    except SystemExit as stop:
        if isinstance(stop.code, str):
            output.say(stop.code)
            return FAILED
        return stop.code or DONE
    return DONE


def _print_version(wanted: bool) -> None:
    if wanted:
        output.show_text(f"bayesego {bayesego.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _explain(error: Exception) -> tuple[int, str]:
    """Return the exit status and the message for an error."""
    if isinstance(error, InputError):
        return WRONG_INPUT, str(error)
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has closed the pipe
        return FAILED, ""
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        place = f"{error.filename}: " if error.filename else ""
        if isinstance(error, _WRONG_PATH):
            return WRONG_INPUT, f"{place}{cause}. Check the path."
        return FAILED, f"{place}{cause.rstrip('.')}."
    if isinstance(error, MemoryError):
        return FAILED, "There is not enough memory. Use fewer rows, draws or candidates."
    return FAILED, f"{type(error).__name__}: {error}\nSet BAYESEGO_DEBUG=1 to see where it arose."


def _prepare_streams() -> None:
    """Make piped output UTF-8 in every locale, and escape characters that cannot be printed."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def _abandon_unwritable_streams() -> None:
    """Redirect broken streams, or Python's flush at exit would fail and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
