"""An emulator as one C99 file, which needs only libm and allocates nothing."""

from collections.abc import Iterable, Iterator, Sequence

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from bayesego._types import Array
from bayesego.emulator.export.c_text import comment, number, string
from bayesego.emulator.export.model import Model
from bayesego.errors import InputError
from bayesego.surrogates.formula.expression import Axis, Expr
from bayesego.surrogates.formula.loops import Assign, Entry, Loop, Operand, Statement, lower

MAX_STACK_BYTES = 512 * 1024  # half of what a thread has by default on Windows

_SPELLINGS = {
    "copy": "{0}",
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "power": "pow({0}, {1})",
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",  # unlike fmin, it propagates NaN
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "equal": "{0} == {1}",
    "where": "{0} != 0 ? {1} : {2}",
    "absolute": "fabs({0})",
}
# An insertion sort, because the values are nearly in order and qsort may allocate memory.
_SORT = """\
for (int next = 1; next < {size}; ++next) {{
    double *const row = &{first}, value = row[next];
    int k = next;
    for (; k > 0 && row[k - 1] > value; --k) row[k] = row[k - 1];
    row[k] = value;
}}"""


def c_source(model: Model, name: str) -> str:
    """The text of the file, whose function is `name`."""
    printer = _Printer(name)
    bodies = {
        "flag": printer.body(flag=model.extrapolates),
        "mean": printer.body(mean=model.mean),
        "moments": printer.body(mean=model.mean, sd=model.sd),
    }
    if printer.stack > MAX_STACK_BYTES:
        raise InputError(
            f"This fit is too large for C: a call would use {printer.stack:,} bytes of stack, "
            f"which exceeds the limit of {MAX_STACK_BYTES:,}. Export fewer outputs, or export to "
            ".onnx."
        )
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), trim_blocks=True)
    environment.filters |= {"numbers": _numbers, "strings": _strings}
    return environment.get_template("emulator.c.jinja").render(
        name=name,
        model=model,
        n_inputs=len(model.inputs),
        n_outputs=len(model.outputs),
        description=comment(model.description()),
        tables=printer.tables.values(),
        bodies=bodies,
        stack=f"{printer.stack:,}",
    )


class _Printer:
    """Prints the bodies of functions, which share their tables."""

    def __init__(self, name: str) -> None:
        self.name, self.stack = name, 0
        self.tables: dict[bytes, tuple[str, Array]] = {}
        self._arrays: dict[str, str] = {}  # C's name for each table and output of a program
        self._loops: dict[Axis, str] = {}

    def body(self, **outputs: Expr) -> str:
        """The statements that write each expression to the array of its name."""
        program = lower(list(outputs.values()))
        self._arrays = {name: self._table(each.detail) for name, each in program.tables.items()}
        self._arrays |= {f"y{k}": name for k, name in enumerate(outputs)}
        self.stack = max(self.stack, 8 * sum(program.temporaries.values()))
        arrays = [f"double {name}[{size}];" for name, size in program.temporaries.items()]
        return "\n".join(_indented([*arrays, "(void)x;", *self._lines(program.body, set())]))

    def _table(self, values: Array) -> str:
        flat = np.ravel(values).astype(float)
        return self.tables.setdefault(flat.tobytes(), (f"{self.name}_c{len(self.tables)}", flat))[0]

    def _lines(self, body: Sequence[Statement], declared: set[str]) -> Iterator[str]:
        for each in body:
            if isinstance(each, Assign):
                target, args = self._operand(each.target), list(map(self._operand, each.args))
                kind = "double " if isinstance(each.target, str) and target not in declared else ""
                declared.add(target)
                spelling = _SPELLINGS.get(each.op, each.op + "({0})")
                yield f"{kind}{target} = {spelling.format(*args)};"
            elif isinstance(each, Loop):
                i = self._index(each.axis)
                yield f"for (int {i} = 0; {i} < {self._index(each.stop)}; ++{i}) {{"
                yield from _indented(self._lines(each.body, declared))
                yield "}"
            else:
                yield from _SORT.format(first=self._operand(each.first), size=each.size).split("\n")

    def _operand(self, operand: Operand) -> str:
        if not isinstance(operand, Entry):
            return operand if isinstance(operand, str) else number(operand)
        terms = [f"{n} * " * (n != 1) + self._index(index) for n, index in operand.terms]
        terms += [str(operand.start)] * (operand.start != 0 or not terms)
        return f"{self._arrays.get(operand.array, operand.array)}[{' + '.join(terms)}]"

    def _index(self, index: Axis | Operand) -> str:
        if isinstance(index, Axis):
            return self._loops.setdefault(index, f"i{len(self._loops)}")
        return str(int(index)) if isinstance(index, float) else f"(int){self._operand(index)}"


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


def _numbers(values: ArrayLike) -> str:
    words = [number(value) if value else "0" for value in np.ravel(values).tolist()]
    return _initialiser(words, 4)


def _strings(texts: Iterable[str]) -> str:
    return _initialiser(list(map(string, texts)), 1)


def _initialiser(words: list[str], width: int) -> str:
    rows = [", ".join(words[k : k + width]) for k in range(0, len(words), width)]
    return f"{{{rows[0]}}}" if len(rows) == 1 else "{\n    " + ",\n    ".join(rows) + "\n}"
