"""Expressions over ζ. Text is parsed into a tree and never evaluated as code."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.numbers import format_number, parse_number

MAX_LENGTH = 20_000
MAX_DEPTH = 32
MAX_POWER = 64
MAX_CONSTANT_BITS = 4096

UNARY_FUNCTIONS = ("sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt", "abs")
FUNCTION_NAMES = (*UNARY_FUNCTIONS, "ln", "min", "max")


@dataclass(frozen=True)
class Number:
    value: Fraction


@dataclass(frozen=True)
class Variable:
    index: int


@dataclass(frozen=True)
class Apply:
    """`op` is `+`, `*`, `min` or `max` (two or more arguments), `^` (two), a unary function, or `pi` (none).

    `a - b` is `a + (-1)*b`, `a / b` is `a * b^-1`, and `ln` is `log`.
    """

    op: str
    args: tuple["Node", ...]


Node = Number | Variable | Apply


@dataclass(frozen=True)
class Expression:
    """The user's text and its tree. Two expressions are equal when their trees are."""

    text: str = field(compare=False)
    tree: Node

    @cached_property
    def variables(self) -> tuple[int, ...]:
        return variables_of(self.tree)


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Apply):
        for argument in node.args:
            yield from walk(argument)


def size_of(*trees: Node) -> int:
    """The number of their nodes."""
    return sum(1 for tree in trees for _ in walk(tree))


def variables_of(node: Node) -> tuple[int, ...]:
    """The positions in ζ that `node` mentions, in ascending order."""
    return tuple(sorted({part.index for part in walk(node) if isinstance(part, Variable)}))


def integer_exponent(node: Apply) -> int | None:
    """The exponent of a power, if it is a whole number."""
    exponent = node.args[1]
    return int(exponent.value) if isinstance(exponent, Number) and exponent.value.denominator == 1 else None


def parse_expression(text: str, names: Sequence[str] | Mapping[str, int]) -> Expression:
    """Parse `text` over the variables `names`. For many expressions, their `positions_of` are quicker."""
    if len(text) > MAX_LENGTH:
        raise InvalidInput(f"{excerpt(text)} is longer than the limit of {MAX_LENGTH} characters")
    return Expression(text.strip(), _Parser(text, names).parse())


def positions_of(names: Sequence[str]) -> dict[str, int]:
    return {name: index for index, name in enumerate(names)}


def substitute(node: Node, images: Mapping[int, Node]) -> Node:
    """`node` with trees put in for the variables at some positions."""
    if isinstance(node, Apply):
        return Apply(node.op, tuple(substitute(argument, images) for argument in node.args))
    return images.get(node.index, node) if isinstance(node, Variable) else node


def is_polynomial_step(node: Apply) -> bool:
    """Whether the outermost operation is a sum, a product or a whole power that is not negative."""
    exponent = integer_exponent(node) if node.op == "^" else None
    return node.op in ("+", "*") or (exponent is not None and exponent >= 0)


def is_polynomial(node: Node) -> bool:
    return all(is_polynomial_step(part) for part in walk(node) if isinstance(part, Apply))


def format_tree(node: Node, names: Sequence[str]) -> str:
    """Text that parses back to the same function as `node`."""
    if isinstance(node, Number):
        text = format_number(node.value)
        return f"({text})" if node.value < 0 or "/" in text else text
    if isinstance(node, Variable):
        return names[node.index]
    parts = [format_tree(argument, names) for argument in node.args]
    if node.op in ("+", "*", "^"):
        return f"({node.op.join(parts)})"
    return f"{node.op}({', '.join(parts)})" if parts else node.op


_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|\*\*|[-+*/^(),]|[^-+*/^(),\s]+")
_SAMPLE = re.compile(
    r"(?P<name>\w+?)_?\s*[(\[{]\s*(?P<clock>[ktni])?\s*(?:(?P<sign>[-+])\s*(?P<lag>[0-9]{1,9}))?\s*[)\]}]"
)
_HINTS = {
    "(?i:sign|sgn|signum)": "a jump is not supported: write tanh(y/0.01) or max(-1, min(1, y/0.01)) for sign(y), "
    "with a width that suits y",
    "(?i:sat|saturate|clip|clamp)": "write max(low, min(high, y))",
    "e": "write exp(y) for e^y",
    "pow": "write y^2 for pow(y, 2)",
    "π": "write pi",
    "√.*": "write sqrt(y)",
    r"\|.*": "write abs(y) for |y|",
    ".*[¼-¾⅐-⅞⁄÷].*": "write a fraction as 1/2",
    ".*[₀-₉].*": "write x1 for x₁",
}
_JOINTS = {
    "[^<>!]*=.*": "write only what comes after the '='",
    r"(?i:and|or)|&&?|\|\|": "a set meets all the constraints in its list; for a choice, write one set for each",
}
_MINUS_ONE = Number(Fraction(-1))


def _hint(token: str, hints: Mapping[str, str]) -> str:
    return next((f"; {hint}" for pattern, hint in hints.items() if re.fullmatch(pattern, token)), "")


class _Parser:
    """Recursive descent. `^` binds tighter than a sign and groups to the right."""

    def __init__(self, text: str, names: Sequence[str] | Mapping[str, int]) -> None:
        self.text = text
        self.positions = names if isinstance(names, Mapping) else positions_of(names)
        self.tokens = [(match[0], match.start()) for match in _TOKEN.finditer(text)] + [("", len(text))]
        self.at = 0
        self.depth = 0

    def parse(self) -> Node:
        tree = self.sum()
        if token := self.tokens[self.at][0]:
            product = " (a product needs '*')" * (token not in (")", ","))
            raise self.error(f"unexpected {excerpt(token)}{_hint(token, _JOINTS) or product}")
        return tree

    def error(self, cause: str, back: int = 0) -> InvalidInput:
        return InvalidInput(f"in {excerpt(self.text)}, column {self.tokens[self.at - back][1] + 1}: {cause}")

    def take(self, *wanted: str) -> str:
        token = self.tokens[self.at][0]
        if token not in wanted:
            return ""
        self.at += 1
        return token

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            raise self.error(f"expected {wanted!r}")

    def sum(self) -> Node:
        parts = [self.product()]
        while sign := self.take("+", "-"):
            parts.append(self.product() if sign == "+" else self.join("*", [_MINUS_ONE, self.product()]))
        return self.join("+", parts)

    def product(self) -> Node:
        parts = [self.signed()]
        while operator := self.take("*", "/"):
            parts.append(self.signed() if operator == "*" else self.power(self.signed(), _MINUS_ONE))
        return self.join("*", parts)

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"nested deeper than the limit of {MAX_DEPTH}")
        if sign := self.take("+", "-"):
            node = self.signed() if sign == "+" else self.join("*", [_MINUS_ONE, self.signed()])
        else:
            node = self.atom()
            if self.take("^", "**"):
                node = self.power(node, self.signed())
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.take("("):
            node = self.sum()
            self.expect(")")
            return node
        token = self.tokens[self.at][0]
        if not token or token[0] in "*/^),":
            raise self.error("expected a number, a name or '('")
        self.at += 1
        if token[0] in "0123456789.":
            try:
                return Number(parse_number(token))
            except InvalidInput as cause:
                raise self.error(str(cause), back=1) from None
        if token in FUNCTION_NAMES:
            return self.call("log" if token == "ln" else token)
        past = token + "".join(text for text, _ in self.tokens[self.at : self.at + 4])  # such as y(-1)
        if past != token and past.endswith(")") and past in self.positions:
            self.at += 4
            return Variable(self.positions[past])
        if hint := self.older_value(token):
            raise self.error(hint, back=1)
        if token in self.positions:
            return Variable(self.positions[token])
        if token == "pi":
            return Apply("pi", ())
        known = [*self.positions, *FUNCTION_NAMES, "pi"]
        hint = _hint(token, _JOINTS | _HINTS) or near_miss(token, known)
        raise self.error(f"unknown name {excerpt(token)}{hint}", back=1)

    def older_value(self, token: str) -> str | None:
        """What to write, where `token` begins a sample such as y[k-1], y(t) or a y(-2) that `past` does not give."""
        if "[" not in token and "{" not in token and self.tokens[self.at][0] != "(":
            return None
        match = _SAMPLE.match(self.text, self.tokens[self.at - 1][1])
        if not match or (name := match["name"]) not in self.positions or not (match["clock"] or match["sign"]):
            return None
        if match["sign"] == "+":
            return (
                f"{excerpt(match[0])} lies in the future; an equation gives the next value from present and past ones"
            )
        if not (lag := int(match["lag"] or 0)):
            return f"for {excerpt(match[0])}, the present value, write {name}"
        key = "" if f"{name}(-{lag})" in self.positions else f", and give the case 'past: {{{name}: {lag}}}'"
        return f"for a past value such as {excerpt(match[0])}, write {name}(-{lag}){key}"

    def call(self, function: str) -> Node:
        self.expect("(")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if (function in UNARY_FUNCTIONS) != (len(arguments) == 1):
            wanted = "one argument" if function in UNARY_FUNCTIONS else "two or more arguments"
            raise self.error(f"{function} takes {wanted}", back=1)
        return Apply(function, tuple(arguments))

    def number(self, value: Fraction) -> Number:
        if max(value.numerator.bit_length(), value.denominator.bit_length()) > MAX_CONSTANT_BITS:
            raise self.error(f"a constant is beyond the limit of {MAX_CONSTANT_BITS} bits", back=1)
        return Number(value)

    def join(self, op: str, parts: list[Node]) -> Node:
        """Rational constants are folded, so that `x^(4/2)` has a whole exponent."""
        values = [part.value for part in parts if isinstance(part, Number)]
        if len(values) < len(parts):
            return parts[0] if len(parts) == 1 else Apply(op, tuple(parts))
        total = Number(values[0])
        for value in values[1:]:
            total = self.number(total.value + value if op == "+" else total.value * value)
        return total

    def power(self, base: Node, exponent: Node) -> Node:
        node = Apply("^", (base, exponent))
        if isinstance(exponent, Number) and abs(exponent.value) > MAX_POWER:
            raise self.error(f"an exponent is beyond the limit of ±{MAX_POWER}", back=1)
        whole = integer_exponent(node)
        if whole is None or not isinstance(base, Number):
            return node
        if base.value == 0 and whole < 0:
            raise self.error("division by zero", back=1)
        return self.number(base.value**whole)
