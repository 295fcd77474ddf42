"""Formulas that are true whatever is put into them. A query may assert any of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.pieces.formulas import Fact, Formula, Value, linear, names_in, product
from ddcbc_verify.smt.smtlib import Query, numeral
from ddcbc_verify.smt.terms import Rational

Interval = tuple[Rational, Rational]


@dataclass(frozen=True)
class Theorem:
    """A predicate, and the query that shows it to hold for all reals."""

    name: str
    definition: str
    proof: Query


@dataclass(frozen=True, eq=False, slots=True)
class Law:
    """`premises` imply `conclusion`."""

    premises: Sequence[Fact]
    conclusion: Formula
    theorem: Theorem | None = None


class Summand(NamedTuple):
    """weight·Π facts·factor², or beside an equality weight·Π facts·factor."""

    weight: Rational
    facts: Sequence[Fact] = ()
    factor: Value | None = None

    @property
    def vanishes(self) -> bool:
        return any(fact.relation == "=" for fact in self.facts)

    @property
    def factors(self) -> list[Value]:
        extra = [] if self.factor is None else [self.factor] * (1 if self.vanishes else 2)
        return [*(fact.value for fact in self.facts), *extra]


def nonnegative_sum(summands: Sequence[Summand]) -> Law:
    """Where the facts hold, no summand is negative. The sum is positive if a summand is."""
    require(all(part.weight >= 0 or part.vanishes for part in summands), "a product has a negative weight")
    strict = any(
        part.weight > 0 and part.factor is None and all(fact.relation == ">" for fact in part.facts)
        for part in summands
    )
    value = linear((part.weight, product(part.factors)) for part in summands)
    premises = {fact.text: fact for part in summands for fact in part.facts}
    return Law([*premises.values()], Fact(value, ">" if strict else ">="))


def _theorem(name: str, variables: str, given: str, goal: str) -> Theorem:
    parameters = " ".join(f"({variable} Real)" for variable in variables.split())
    definition = f"(define-fun {name} ({parameters}) Bool (=> (and {given}) {goal}))\n"
    declarations = "".join(f"(declare-fun {variable} () Real)\n" for variable in variables.split())
    body = f"{definition}{declarations}(assert (not ({name} {variables})))\n"
    return Theorem(name, definition, Query(f"law: {name}", "nonlinear", "QF_NRA", body, "unsat"))


_PRODUCT = _theorem(
    "range_of_product",
    "x a b y c d low high",
    "(<= a x b) (<= c y d) " + " ".join(f"(<= low (* {end} {other}) high)" for end in "ab" for other in "cd"),
    "(<= low (* x y) high)",
)


@cache
def _power(exponent: int) -> Theorem:
    x, a, b = (f"(*{f' {base}' * exponent})" for base in "xab")
    turning = "" if exponent % 2 else " (or (<= low 0.0) (<= 0.0 a) (<= b 0.0))"
    given = f"(<= a x b) (<= low {a} high) (<= low {b} high){turning}"
    return _theorem(f"range_of_power_{exponent}", "x a b low high", given, f"(<= low {x} high)")


def _instance(theorem: Theorem, *arguments: Value | Rational) -> Law:
    texts = " ".join(entry.text if isinstance(entry, Value) else numeral(entry) for entry in arguments)
    names = names_in(entry for entry in arguments if isinstance(entry, Value))
    return Law((), Formula(f"({theorem.name} {texts})", names), theorem)


def range_of_product(x: Value, of_x: Interval, y: Value, of_y: Interval, result: Interval) -> Law:
    """x·y lies in `result`, if x and y lie in their intervals and `result` holds each product of their ends."""
    return _instance(_PRODUCT, x, *of_x, y, *of_y, *result)


def range_of_power(x: Value, of_x: Interval, exponent: int, result: Interval) -> Law:
    """The same for a power, with an exponent from 2."""
    return _instance(_power(exponent), x, *of_x, *result)
