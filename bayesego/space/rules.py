"""Logical conditions on inputs, such as `not (alloy == 'brass' and temperature > 400)`.

The text is parsed, and never executed as code.
"""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from bayesego._types import Array
from bayesego.errors import InputError, unknown
from bayesego.space.constraints import Columns, Constraint
from bayesego.space.inputs import Choice, Input

_Test = Callable[[Columns], Array]
_QUOTED = re.compile(r"""`([^`]*)`|'([^']*)'|"([^"]*)\"""")
_LOGIC = re.compile(r"""['"]|\b(and|or|not|in)\b""")


def is_rule(text: Any, inputs: Mapping[str, Input]) -> bool:
    """Whether a constraint uses logic or categories, rather than only comparing numbers."""
    if not isinstance(text, str):
        return False
    bare = re.sub(r"`[^`]*`", " ", text)
    names = {*re.findall(r"`([^`]*)`", text), *re.findall(r"\w+", bare)}
    return bool(_LOGIC.search(bare)) or any(isinstance(inputs.get(name), Choice) for name in names)


class Rule:
    """Comparisons joined by `and`, `or` and `not`. Categories allow `==`, `!=` and `in [...]`.

    An inactive input has the value None or NaN, and any comparison with it is false.
    """

    def __init__(self, text: str, inputs: Mapping[str, Input]) -> None:
        self.text, self.names, self._inputs = text, list[str](), dict(inputs)
        self._quoted: dict[str, re.Match[str]] = {}
        try:
            source = _QUOTED.sub(self._alias, text).replace("^", "**")
            source = re.sub(r"(?<![<>=!])=(?!=)", "==", source)
            self.holds = self._test(ast.parse(source.strip(), mode="eval").body)
        except InputError as error:
            raise InputError(f"In the rule {text!r}: {error}") from None
        except (SyntaxError, TypeError, RecursionError, MemoryError, ValueError):
            raise InputError(
                f"Cannot read the rule {text!r}. Write comparisons joined by and, or and not, "
                "such as \"alloy == 'brass' or t < 400\". Put backticks around names that contain "
                "spaces or punctuation."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Rule, (self.text, self._inputs)

    def _alias(self, found: re.Match[str]) -> str:
        self._quoted[alias := f"_quoted_{len(self._quoted)}_"] = found
        return alias

    def _test(self, node: ast.expr) -> _Test:
        match node:
            case ast.BoolOp(op=op, values=values):
                tests = list(map(self._test, values))
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return lambda columns: reduce(join, (test(columns) for test in tests))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                inner = self._test(operand)
                return lambda columns: ~inner(columns)
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                listed = isinstance(op, ast.In | ast.NotIn)
                if not listed and self._choice(right):
                    left, right = right, left
                if listed or self._choice(left):
                    return self._among(left, op, right)
        return self._numeric(node)

    def _name(self, node: ast.expr) -> str | None:
        """Return the name in a node, or None if the node is not a name or is a quoted string."""
        if not isinstance(node, ast.Name):
            return None
        return self._quoted[node.id][1] if node.id in self._quoted else node.id

    def _choice(self, node: ast.expr) -> bool:
        return isinstance(self._inputs.get(self._name(node) or ""), Choice)

    def _among(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> _Test:
        if (name := self._name(left)) not in self._inputs or name is None:
            raise unknown("input", name, self._inputs)
        if not isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            raise InputError(f"The choices of {name!r} have no order. Use ==, != or in [...].")
        items = right.elts if isinstance(right, ast.List | ast.Tuple | ast.Set) else [right]
        values = [self._inputs[name].check(self._value(item)) for item in items]
        self.names.append(name)
        wanted = isinstance(op, ast.Eq | ast.In)

        def test(columns: Columns) -> Array:
            column = columns[name]
            if isinstance(input_ := self._inputs[name], Choice):
                each = ((column == v) & ((v in values) == wanted) for v in input_.values)
                return reduce(np.logical_or, each)
            found = reduce(np.logical_or, (column == value for value in values), False)
            return (found == wanted) & (column == column)

        return test

    def _value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):  # a shell may have removed the quotes
            found = self._quoted.get(node.id)
            return node.id if found is None else next(g for g in found.groups() if g is not None)
        return ast.literal_eval(node)

    def _numeric(self, node: ast.expr) -> _Test:
        def restored(alias: re.Match[str]) -> str:
            return self._quoted[alias[0]][0]

        text = re.sub(r"_quoted_\d+_", restored, ast.unparse(node))
        for name in filter(None, map(self._name, ast.walk(node))):  # type: ignore[arg-type]
            if name not in self._inputs and "'" in text:
                raise unknown("input", name, self._inputs)
        numeric = [name for name, input_ in self._inputs.items() if not isinstance(input_, Choice)]
        constraint = Constraint(text, numeric)
        self.names += constraint.names

        def test(columns: Columns) -> Array:
            are_active = (~np.isnan(columns[name]) for name in constraint.names)
            return reduce(np.logical_and, are_active, constraint.holds(columns))

        return test


def conditions_of(inputs: Mapping[str, Input]) -> dict[str, Rule]:
    """Return the condition of each conditional input, ordered so that dependencies come first."""
    rules = {name: Rule(i.when, inputs) for name, i in inputs.items() if i.when is not None}
    ordered: dict[str, Rule] = {}
    while waiting := {name: rule for name, rule in rules.items() if name not in ordered}:
        ready = {
            name: rule for name, rule in waiting.items() if not waiting.keys() & set(rule.names)
        }
        if not ready:
            raise InputError(
                f"The conditions of {', '.join(waiting)} depend on each other in a circle. Make "
                "one of them depend only on other inputs."
            )
        ordered |= ready
    return ordered
