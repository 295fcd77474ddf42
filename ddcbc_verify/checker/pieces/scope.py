"""What is known at one place in a derivation: facts, ranges and definitions, all about named real variables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import groupby
from typing import Any, Literal, NamedTuple

from flint import fmpq

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.intervals import ONE, ZERO, Interval, point
from ddcbc_verify.checker.rejection import Rejected, rational, require
from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, format_tree, is_polynomial_step

Range = tuple[fmpq | None, fmpq | None]
"""(low, high); `None` is unbounded."""
KINKS = ("min", "max", "abs")

_MAX_DEGREE = 128
_MAX_MONOMIALS = 2_000_000
_ANY: Range = (None, None)
_ABSENT = object()


class Fact(NamedTuple):
    """`form` stands in this relation to 0."""

    form: Poly
    relation: Literal[">=", ">", "="] = ">="


class Bound(NamedTuple):
    """A variable's magnitude is at most constant + Σ gain·|form| over the summands."""

    constant: fmpq
    summands: Sequence[tuple[fmpq, Poly]]


def variable(name: str) -> Poly:
    return Poly({(name,): ONE})


def exactly(polynomial: Poly) -> Poly:
    return polynomial.converted(rational)


def term_variable(index: int) -> str:
    return f"term[{index}]"


class Scope:
    """Everything in it holds at the point in question. What is added within `nested` is forgotten afterwards.

    Each of `terms`, a tree over `names`, has a variable for its value. Where a function is undefined it counts as 0,
    so that the variable always has a value; `is_defined` says when that is the true one.
    """

    def __init__(self, names: Sequence[str], terms: Sequence[Node], budget: Budget) -> None:
        self.names, self.terms, self.budget = names, terms, budget
        self.facts: dict[str, Fact] = {}
        self.ranges: dict[str, Range] = {}
        self.definitions: dict[str, Poly] = {}
        self.bounds: dict[str, Bound] = {}
        self.cuts = 0
        self._numbers = {term: index for index, term in enumerate(terms)}
        self._trail: list[tuple[dict[str, Any], str, Any]] = []
        self._expanded: dict[str, Poly] = {}
        self._spans: dict[str, Range] = {}
        for index, term in enumerate(terms):
            self._relate(index, term)

    @contextmanager
    def nested(self) -> Iterator[None]:
        mark, cuts = len(self._trail), self.cuts
        try:
            yield
        finally:
            self.cuts = cuts
            while len(self._trail) > mark:
                self._write(*self._trail.pop())

    def _set(self, table: dict[str, Any], key: str, value: Any) -> None:
        self._trail.append((table, key, table.get(key, _ABSENT)))
        self._write(table, key, value)

    def _write(self, table: dict[str, Any], key: str, value: Any) -> None:
        if value is _ABSENT:
            del table[key]
        else:
            table[key] = value
        if table is self.definitions:
            self._expanded.clear()
        if table is self.definitions or table is self.ranges:
            self._spans.clear()

    def assume(self, name: str, fact: Fact) -> None:
        """A linear fact about one variable also narrows its range."""
        self._set(self.facts, name, fact)
        if len(fact.form) <= 2 and fact.form.degree == 1 and len(names := fact.form.variables) == 1:
            (only,) = names
            slope = fact.form[only,]
            end = -fact.form.get((), ZERO) / slope
            self.narrow(only, *((end, None) if slope > 0 else (None, end)))

    def cut(self, fact: Fact) -> str:
        """Assume the next fact that a derivation itself adds, and return its name."""
        name, self.cuts = f"cut[{self.cuts}]", self.cuts + 1
        self.assume(name, fact)
        return name

    def narrow(self, name: str, low: fmpq | None, high: fmpq | None) -> None:
        self._set(self.ranges, name, _meet(self.ranges.get(name, _ANY), (low, high)))

    def define(self, name: str, value: Poly) -> None:
        require(name not in self.definitions, f"{name} is defined twice")
        self._set(self.definitions, name, value)

    def bound(self, name: str, constant: fmpq, summands: Sequence[tuple[fmpq, Poly]] = ()) -> Poly:
        """A new variable with this `Bound`. Without summands that is a range, and without anything it is 0."""
        self._set(self.bounds, name, Bound(constant, summands))
        if not any(gain for gain, _ in summands):
            if constant:
                self.narrow(name, -constant, constant)
            else:
                self.define(name, Poly())
        return variable(name)

    def fact(self, name: str) -> Fact:
        """One that was assumed, or an end of a range: `low[v]` or `high[v]`."""
        side, _, rest = name.partition("[")
        low, high = self.ranges.get(rest[:-1], _ANY) if rest.endswith("]") else _ANY
        if side == "low" and low is not None:
            return Fact(variable(rest[:-1]) - low)
        if side == "high" and high is not None:
            return Fact(-variable(rest[:-1]) + high)
        require(name in self.facts, f"there is no fact {excerpt(name)}")
        return self.facts[name]

    def multiply(self, first: Poly, second: Poly) -> Poly:
        bits = sum(max((fmpq(value).height_bits() for value in part.values()), default=0) for part in (first, second))
        degree = first.degree + second.degree
        require(degree <= _MAX_DEGREE, "a product's degree is past the limit")
        require(len(first) * len(second) <= _MAX_MONOMIALS, "a product's length is past the limit")
        self.budget.spend_on(20 + len(first) * len(second) * (2 + degree), bits // 4)
        return first * second

    def expand(self, polynomial: Poly) -> Poly:
        """In variables that have no definition."""
        return polynomial.substituted(self._image, self.multiply)

    def _image(self, name: str) -> Poly | None:
        if name in self.definitions and name not in self._expanded:
            self._expanded[name] = self.expand(self.definitions[name])
        return self._expanded.get(name)

    def span(self, name: str) -> Range:
        """The variable's range, narrowed to what its definition can take."""
        if name not in self._spans:
            span = self.ranges.get(name, _ANY)
            if (value := self._image(name)) is not None:
                negated = self.least(-value)
                span = _meet(span, (self.least(value), None if negated is None else -negated))
            self._spans[name] = span
        return self._spans[name]

    def least(self, polynomial: Poly) -> fmpq | None:
        """A lower bound from the spans of the variables, monomial by monomial."""
        self.budget.spend(1 + len(polynomial) / 4)
        total = ZERO
        for monomial, weight in polynomial.items():
            end = self._ends(monomial)[0 if weight > 0 else 1] if monomial else ONE
            if end is None:
                return None
            total += weight * end
        return total

    def _ends(self, monomial: Monomial) -> Range:
        if len(monomial) == 1:
            return self.span(monomial[0])
        self.budget.spend(len(monomial))
        powers = [(self.span(name), len(list(copies))) for name, copies in groupby(monomial)]
        product = point(1)
        for (low, high), power in powers:
            if low is None or high is None:
                return (None if any(power % 2 for _, power in powers) else ZERO), None
            product *= Interval(low, high) ** power
        return product.lo, product.hi

    def compile(self, node: Node) -> Poly:
        """A tree as a polynomial in `names` and the variables of the terms."""
        if not isinstance(node, Apply):
            return Poly.constant(rational(node.value)) if isinstance(node, Number) else variable(self.names[node.index])
        weight, index = self._listed(node)
        return self._opened(node) if index is None else variable(term_variable(index)) * weight

    def _listed(self, node: Apply) -> tuple[fmpq, int | None]:
        """The term that `node` is, or else the one that it is but for numerical factors."""
        if node in self._numbers or node.op != "*":
            return ONE, self._numbers.get(node)
        weights = [rational(part.value) for part in node.args if isinstance(part, Number)]
        rest = Apply("*", tuple(part for part in node.args if not isinstance(part, Number)))
        return reduce(fmpq.__mul__, weights, ONE), self._numbers.get(rest)

    def _opened(self, node: Apply) -> Poly:
        if not is_polynomial_step(node):
            raise Rejected(f"{excerpt(format_tree(node, self.names))} is not among the derivation's terms")
        if node.op == "^":
            assert isinstance(node.args[1], Number)
            return reduce(self.multiply, [self.compile(node.args[0])] * int(node.args[1].value), Poly.constant(ONE))
        parts = [self.compile(argument) for argument in node.args]
        return Poly.sum(parts) if node.op == "+" else reduce(self.multiply, parts)

    def choices(self, index: int) -> list[Poly]:
        """The values of which a min, max or abs takes one."""
        node = self.terms[index]
        if not isinstance(node, Apply) or node.op not in KINKS:
            raise Rejected("only a min, max or abs has branches")
        values = [self.compile(argument) for argument in node.args]
        return [values[0], -values[0]] if node.op == "abs" else values

    def _relate(self, index: int, node: Node) -> None:
        """The facts that tie a term to its arguments, if those are polynomials in other terms."""
        name = term_variable(index)
        if not isinstance(node, Apply) or not (node.op in KINKS or is_polynomial_step(node)):
            return
        try:
            values = self.choices(index) if node.op in KINKS else [self._opened(node)]
        except Rejected:
            return
        gaps = [value - variable(name) if node.op == "min" else variable(name) - value for value in values]
        for position, gap in enumerate(gaps if node.op in KINKS else ()):
            self.assume(f"gap[{index},{position}]", Fact(gap))
        if len(gaps) <= 2:
            self.assume(name, Fact(reduce(self.multiply, gaps), "="))

    def is_defined(self, node: Node) -> bool:
        """A function that is not defined everywhere must lie within a term that has its envelope."""
        if isinstance(node, Number | Variable) or f"r[{self._listed(node)[1]}]" in self.bounds:
            return True
        return is_total_step(node) and all(map(self.is_defined, node.args))


def is_total_step(node: Apply) -> bool:
    """Whether the outermost operation is defined for all arguments."""
    return is_polynomial_step(node) or node.op in (*KINKS, "pi", "sin", "cos", "tanh", "atan", "exp")


def _meet(first: Range, second: Range) -> Range:
    lows, highs = ([end for end in ends if end is not None] for ends in zip(first, second, strict=True))
    return max(lows, default=None), min(highs, default=None)
