"""Polynomials and formulas as SMT-LIB text. Nothing is multiplied out or added up here: that is the solver's work."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal
from urllib.parse import quote

from ddcbc_verify.core.algebra import Monomial
from ddcbc_verify.smt.smtlib import joined, numeral
from ddcbc_verify.smt.terms import Rational

Items = Iterable[tuple[Monomial, Rational]]
Relation = Literal[">=", ">", "="]

_NO_NAMES = frozenset[str]()


@dataclass(slots=True, eq=False)
class Value:
    """`op` and `parts` tell how it was made, for those who propose. A query has only `text`."""

    text: str
    names: frozenset[str]
    op: Literal["polynomial", "sum", "product"]
    parts: Sequence[Any]

    def __add__(self, other: "Value") -> "Value":
        return linear([(1, self), (1, other)])

    def __sub__(self, other: "Value") -> "Value":
        return linear([(1, self), (-1, other)])

    def __neg__(self) -> "Value":
        return linear([(-1, self)])

    def __mul__(self, other: "Value") -> "Value":
        return product([self, other])


@lru_cache(maxsize=4096)
def symbol(name: str) -> str:
    """Different names have different symbols, in ASCII, and none is a word of SMT-LIB."""
    return "|v." + quote(name, safe="[],'", errors="surrogatepass") + "|"


def _times(weight: Rational, factors: Sequence[str]) -> str:
    return joined("*", factors if weight == 1 else [numeral(weight), *factors])


def polynomial(items: Items) -> Value:
    parts = [item for item in items if item[1]]
    text = joined("+", [_times(weight, [*map(symbol, monomial)]) for monomial, weight in parts])
    return Value(text, _NO_NAMES.union(*[monomial for monomial, _ in parts]), "polynomial", parts)


def number(value: Rational) -> Value:
    return polynomial([((), value)])


def variable(name: str) -> Value:
    return polynomial([((name,), 1)])


def linear(pairs: Iterable[tuple[Rational, Value]]) -> Value:
    parts = [pair for pair in pairs if pair[0]]
    text = joined("+", [_times(weight, [value.text]) for weight, value in parts])
    return Value(text, names_in(value for _, value in parts), "sum", parts)


def dot(weights: Iterable[Rational], values: Iterable[Value]) -> Value:
    return linear(zip(weights, values, strict=True))


def total(values: Iterable[Value]) -> Value:
    return linear((1, value) for value in values)


def product(factors: Sequence[Value]) -> Value:
    return Value(joined("*", [factor.text for factor in factors]), names_in(factors), "product", factors)


class Formula:
    __slots__ = ("names", "text")

    def __init__(self, text: str, names: frozenset[str]) -> None:
        self.text, self.names = text, names


class Fact(Formula):
    """`value` stands in `relation` to 0."""

    __slots__ = ("relation", "value")

    def __init__(self, value: Value, relation: Relation = ">=") -> None:
        super().__init__(f"({relation} {value.text} 0.0)", value.names)
        self.value, self.relation = value, relation


def at_least(name: str, low: Rational) -> Fact:
    return Fact(polynomial([((name,), 1), ((), -low)]))


def at_most(name: str, high: Rational) -> Fact:
    return Fact(polynomial([((name,), -1), ((), high)]))


def between(name: str, low: Rational | None, high: Rational | None) -> list[Fact]:
    return [fact(name, end) for fact, end in ((at_least, low), (at_most, high)) if end is not None]


def every(formulas: Sequence[Formula]) -> Formula:
    return Formula(joined("and", [formula.text for formula in formulas]), names_in(formulas))


def some(formulas: Sequence[Formula]) -> Formula:
    return Formula(joined("or", [formula.text for formula in formulas]), names_in(formulas))


def negation(formula: Formula) -> Formula:
    return Formula(f"(not {formula.text})", formula.names)


def implies(given: Sequence[Formula], goal: Formula) -> Formula:
    return some([negation(every(given)), goal]) if given else goal


def names_in(parts: Iterable[Value | Formula]) -> frozenset[str]:
    return _NO_NAMES.union(*[part.names for part in parts])
