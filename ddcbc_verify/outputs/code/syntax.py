"""Numbers, names and expressions as source text. A user's text only ever reaches a comment."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, integer_exponent
from ddcbc_verify.outputs.wording import visible
from ddcbc_verify.verification.precision import SINGLE, Precision

WIDTH = 100
MAX_PREFIX = 48
"""With the longest suffix this stays within the 63 characters that C99 and MATLAB tell apart."""
_MINUS_ONE = Number(Fraction(-1))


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
    precision: Precision
    nan: str
    infinity: str

    def number(self, value: Fraction | float) -> str:
        """The nearest number of the precision, in a form that reads back exactly."""
        if isinstance(value, Fraction):
            value = self.precision.rounded(value)
        if not math.isfinite(value):
            return self.nan if math.isnan(value) else "-" * (value < 0) + self.infinity
        return f"{float(f'{value:.9g}')!r}f" if self.precision == SINGLE else repr(float(value))

    def assignments(self, target: str, node: Node) -> Iterator[str]:
        """A long sum is added up over several statements, in the same order."""
        line, *summands = self._summands(node) if isinstance(node, Apply) and node.op == "+" else [self.write(node)]
        for summand in summands:
            if len(line) + len(summand) > WIDTH:
                yield f"{target} = {line}"
                line = target
            line += summand
        yield f"{target} = {line}"

    def write(self, node: Node) -> str:
        if isinstance(node, Number):
            return self.number(node.value)
        if isinstance(node, Variable):
            return self.variables[node.index]
        if node.op == "pi":
            return self.number(Fraction(math.pi))
        if node.op == "+":
            return "".join(self._summands(node))
        if node.op == "*":
            return self._product(node.args)
        text, *others = map(self.write, node.args)
        if not others:
            return self.calls.get(node.op, node.op + "({})").format(text)
        for other in others:
            text = self.calls.get(node.op, node.op + "({}, {})").format(text, other)
        return text

    def _summands(self, node: Apply) -> list[str]:
        first, *rest = (self._operand(part, "+") for part in node.args)
        return [first, *(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest)]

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
