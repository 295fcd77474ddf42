"""Follows a derivation's names, ranges and spans, to propose the reasons for each query. It is not trusted."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.smt.algebra import over_common_denominator
from ddcbc_verify.smt.logic import Gap, require
from ddcbc_verify.smt.pieces import laws
from ddcbc_verify.smt.pieces.context import Context, Reason, Table
from ddcbc_verify.smt.pieces.formulas import Fact, Value, at_least, at_most, polynomial, variable
from ddcbc_verify.smt.pieces.settings import Bound
from ddcbc_verify.smt.terms import Rational

Reasons = frozenset[Reason]
NO_REASONS = Reasons()


class Span(NamedTuple):
    """`None` is no bound."""

    low: Rational | None
    high: Rational | None
    reasons: Reasons = NO_REASONS


def times(first: Poly, second: Poly) -> Poly:
    """Long products are far quicker in whole numbers."""
    if min(len(first), len(second)) < 3:
        return first * second
    (left, below), (right, under) = (over_common_denominator([*factor.values()]) for factor in (first, second))
    whole = Poly(zip(first, left, strict=True)) * Poly(zip(second, right, strict=True))
    return Poly({monomial: Fraction(value, below * under) for monomial, value in whole.items()})


def product_of(factors: Iterable[Poly]) -> Poly:
    result, *others = [*factors] or [Poly.constant(1)]
    for factor in others:
        result = times(result, factor)
    return result


def written(value: Value) -> Poly:
    """Multiplied out, with no definition put in."""
    if value.op == "polynomial":
        return Poly.of((tuple(sorted(monomial)), weight) for monomial, weight in value.parts)
    if value.op == "sum":
        return Poly.sum(written(part) if weight == 1 else written(part) * weight for weight, part in value.parts)
    return product_of(map(written, value.parts))


class Guide:
    def __init__(self, context: Context) -> None:
        self.context, self.definitions = context, context.definitions
        self.bounds: Table[str, Bound] = context.table()
        self._facts: Table[str, Fact] = context.table()
        self._added: Table[int, bool] = context.table()
        self._ends: Table[str, tuple[Rational, Fact]] = context.table()
        self._written: dict[Value, Poly] = {}
        self._expansions: dict[Value, Poly] = {}
        self._spans: dict[Monomial, Span] = {}
        self._versions = (-1, -1)

    def _refresh(self) -> None:
        if self._versions != (versions := (self.definitions.version, self._ends.version)):
            if self._versions[0] != versions[0]:
                self._expansions = {}
            self._spans, self._versions = {}, versions

    def next_name(self) -> str:
        self._added.put(count := len(self._added), True)
        return f"cut[{count}]"

    def learn(self, fact: Fact, name: str | None = None) -> None:
        if name is not None:
            self._facts.put(name, fact)
        form = self.written(fact.value)
        if len(form) - (() in form) == 1 and len(monomial := max(form)) == 1:
            slope = form[monomial]
            key, end = f"{'low' if slope > 0 else 'high'}[{monomial[0]}]", -Fraction(form.get((), 0)) / slope
            if key not in self._ends or (end > self._ends[key][0] if slope > 0 else end < self._ends[key][0]):
                self._ends.put(key, (end, fact))

    def learn_bound(self, bound: Bound) -> None:
        self.bounds.put(bound.name, bound)
        for side in () if bound.summands else bound.sides:
            self.learn(side)

    def fact(self, name: str) -> tuple[Fact, Reasons]:
        """With what shows it, if it is the end of a range."""
        if name in self._facts:
            return self._facts[name], NO_REASONS
        if name not in self._ends:
            raise Gap(f"there is no fact {name}")
        (end, source), (side, _, rest) = self._ends[name], name.partition("[")
        return (at_least if side == "low" else at_most)(rest[:-1], end), frozenset({source})

    def knows(self, name: str) -> bool:
        return name in self._facts

    def written(self, value: Value) -> Poly:
        if value not in self._written:
            self._written[value] = written(value)
        return self._written[value]

    def expanded(self, value: Value, above: tuple[str, ...] = ()) -> Poly:
        def image(name: str) -> Poly | None:
            require(name not in above, f"{name} is defined by itself")
            return self.expanded(self.definitions[name], (*above, name)) if name in self.definitions else None

        self._refresh()
        if value not in self._expansions:
            self._expansions[value] = self.written(value).substituted(image, times)
        return self._expansions[value]

    def is_linear(self, value: Value) -> bool:
        """Once expanded."""
        definitions = (self.definitions[name] for name in value.names if name in self.definitions)
        return self.written(value).degree <= 1 and all(self.expanded(other).degree <= 1 for other in definitions)

    def span(self, *monomial: str) -> Span:
        self._refresh()
        if monomial not in self._spans:
            self._spans[monomial] = self._of_variable(*monomial) if len(monomial) == 1 else self._of_product(monomial)
        return self._spans[monomial]

    def behind_spans(self, names: Iterable[str]) -> Reasons:
        return NO_REASONS.union(*[self.span(name).reasons for name in names])

    def values(self, form: Poly) -> Span:
        """By interval arithmetic, monomial by monomial."""
        low = high = form.get((), 0)
        reasons = []
        for monomial, weight in form.items():
            if monomial:
                span = self.span(*monomial)
                under, over = (span.low, span.high) if weight > 0 else (span.high, span.low)
                low = None if low is None or under is None else low + weight * under
                high = None if high is None or over is None else high + weight * over
                reasons.append(span.reasons)
        return Span(low, high, NO_REASONS.union(*reasons))

    def _of_variable(self, name: str) -> Span:
        low, high = self._ends.get(f"low[{name}]"), self._ends.get(f"high[{name}]")
        spans = [Span(low and low[0], high and high[0], frozenset(end[1] for end in (low, high) if end))]
        if name in self.definitions:
            spans.append(self.values(self.expanded(self.definitions[name], (name,))))
        return Span(
            max((span.low for span in spans if span.low is not None), default=None),
            min((span.high for span in spans if span.high is not None), default=None),
            spans[0].reasons | spans[-1].reasons,
        )

    def _of_product(self, monomial: Monomial) -> Span:
        powers = [(*group,) for _, group in groupby(monomial)]
        last, rest = powers[-1], monomial[: -len(powers[-1])]
        parts = [self.span(*rest), self.span(*last)] if rest else [self.span(last[0])]
        ends = [(low, high) for low, high, _ in parts if low is not None and high is not None]
        reasons = parts[0].reasons | parts[-1].reasons
        if len(ends) < len(parts):
            if any(len(power) % 2 for power in powers):
                return Span(None, None, reasons)
            return Span(0, None, reasons | {laws.nonnegative_sum([laws.Summand(1, (), _value(monomial[::2]))])})
        if rest:
            corners = [x * y for x in ends[0] for y in ends[1]]
            result = min(corners), max(corners)
            return Span(
                *result, reasons | {laws.range_of_product(_value(rest), ends[0], _value(last), ends[1], result)}
            )
        corners = [end ** len(last) for end in ends[0]] + [0] * (ends[0][0] < 0 < ends[0][1])
        result = min(corners), max(corners)
        return Span(*result, reasons | {laws.range_of_power(variable(last[0]), ends[0], len(last), result)})


def _value(monomial: Monomial) -> Value:
    return polynomial([(monomial, 1)])
