"""Parsing that all commands share: `--encoding`, and refusing two values for one option."""

import copy
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from bayesego.errors import InputError

_READ_NO_TABLES = ("status", "export", "study")


class Command(TyperCommand):
    """A command that refuses two values for an option that takes one."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        if self.name not in _READ_NO_TABLES:
            holder = typer.Typer(add_completion=False)
            holder.command()(_takes_encoding)
            self.params += typer.main.get_command(holder).params

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Check for repeated options on a copy of the parser, since it keeps only the last."""
        collector = copy.copy(self)
        collector.params = [copy.copy(param) for param in self.params]
        single = [p for p in collector.params if isinstance(p, TyperOption) and not p.multiple]
        for option in single:
            option.multiple = True
        given = collector.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            values = given.get(option.name or "")
            if isinstance(values, list) and len(distinct := list(dict.fromkeys(values))) > 1:
                raise _given_twice(option, distinct, self.name)
        return super().parse_args(ctx, args)


def _given_twice(option: TyperOption, values: list[Any], command: str | None) -> InputError:
    name = max(option.opts, key=len)
    if option.is_flag:
        return InputError(f"{name} and {option.secondary_opts[0]} contradict each other. Keep one.")
    return InputError(
        f"{name} is given as {' and as '.join(map(repr, values))}, but `{command}` takes one "
        "value for it. Keep one, or run the command once for each."
    )


def _set_encoding(encoding: str | None) -> None:
    if encoding:
        from bayesego.tables.table import ENCODING

        ENCODING.set(encoding)


def _takes_encoding(
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            expose_value=False,
            callback=_set_encoding,
            help="The text encoding of the tables, such as cp1251. UTF-8, UTF-16 and cp1252 are "
            "detected without it.",
        ),
    ] = None,
) -> None:
    """Declare `--encoding`. Typer can create an option only from a function's signature."""
