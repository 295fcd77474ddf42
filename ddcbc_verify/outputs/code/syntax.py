"""Numbers, names and expressions as source text. A user's text only ever reaches a comment."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, integer_exponent
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.outputs.wording import visible

WIDTH = 100
MAX_PREFIX = 48
"""With the longest suffix this stays within the 63 characters that C99 and MATLAB tell apart."""
_MINUS_ONE = Number(Fraction(-1))


def literal(value: Fraction) -> str:
    """The nearest double, in a form that all three languages read back exactly."""
    try:
        return repr(float(value))
    except OverflowError:
        raise InvalidInput(f"the certificate holds {brief(value)}, which is too large for a double") from None


def literals(values: Iterable[Fraction], line_break: str) -> str:
    return line_break.join(textwrap.wrap(", ".join(map(literal, values)), WIDTH, break_on_hyphens=False))


def identifier(stem: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    return (name if name[:1].isalpha() else f"controller_{name}")[:MAX_PREFIX].rstrip("_")


def comment(lines: Iterable[str], mark: str) -> str:
    """Each line behind `mark`, with whatever could end it or hide text written as an escape."""
    return "\n".join(f"{mark} {visible(line)}".rstrip() for line in lines)


@dataclass(frozen=True)
class Dialect:
    """`calls` has a format for `^` and for each function that is not written `name(a)` or `name(a, b)`."""

    variables: Sequence[str]
    calls: Mapping[str, str]

    def write(self, node: Node) -> str:
        if isinstance(node, Number):
            return literal(node.value)
        if isinstance(node, Variable):
            return self.variables[node.index]
        if node.op == "pi":
            return repr(math.pi)
        if node.op == "+":
            first, *rest = (self._operand(part, "+") for part in node.args)
            return first + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest)
        if node.op == "*":
            return self._product(node.args)
        text, *others = map(self.write, node.args)
        if not others:
            return self.calls.get(node.op, node.op + "({})").format(text)
        for other in others:
            text = self.calls.get(node.op, node.op + "({}, {})").format(text, other)
        return text

    def _product(self, factors: Sequence[Node]) -> str:
        sign, factors = ("-", factors[1:]) if factors[0] == _MINUS_ONE else ("", factors)
        text = self._operand(factors[0], "+*")
        if sign and text[0] == "-":  # C would read two signs as a decrement
            text = f"({text})"
        for factor in factors[1:]:
            if isinstance(factor, Apply) and factor.op == "^" and integer_exponent(factor) == -1:
                text += f" / {self._operand(factor.args[0], '+*')}"
            else:
                text += f" * {self._operand(factor, '+*')}"
        return sign + text

    def _operand(self, node: Node, bracketed: str) -> str:
        text = self.write(node)
        return f"({text})" if isinstance(node, Apply) and node.op in bracketed else text
