"""Naming an argument in a message as its reader gives it: in Python, or to a command."""

from contextvars import ContextVar

IN_COMMAND: ContextVar[bool] = ContextVar("in_command", default=False)


def argument(name: str, value: str | bool | None = None, option: str | None = None) -> str:
    """Such as `free_sum=True` in Python and `--free-sum` in a command.

    `option` is the command's name for it, if that is another.
    """
    if not IN_COMMAND.get():
        return f"`{name}`" if value is None else f"{name}={value!r}"
    flag = f"--{option or name.replace('_', '-')}"
    return f'{flag} "{value}"' if isinstance(value, str) else flag


def either(python: str, command: str) -> str:
    """The one of two remedies that the reader can follow."""
    return command if IN_COMMAND.get() else python
