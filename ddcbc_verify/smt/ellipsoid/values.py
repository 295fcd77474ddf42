"""The values of the terms at the samples, as lemmas: Z3 checks the algebraic ones and dReal the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.problem import Sample
from ddcbc_verify.smt.algebra import shortened
from ddcbc_verify.smt.ellipsoid.statements import Statements
from ddcbc_verify.smt.enclosures import enclosed
from ddcbc_verify.smt.logic import Fact, Gap, derive, require
from ddcbc_verify.smt.smtlib import Kind, Subject
from ddcbc_verify.smt.terms import Term, is_algebraic, number


@dataclass(frozen=True)
class Values:
    """F at sample t is `features[t]`, and lies within `radii` of `middles[t]` by `facts[t][j]` for each term j."""

    features: list[list[Term]]
    middles: list[list[Fraction]]
    radii: list[Fraction]
    facts: list[dict[int, Fact]]


def values_at(statements: Statements, samples: Sequence[Sample], *, sharp: bool) -> Values:
    """The bounds are wide enough for dReal to prove in doubles, unless they are to be `sharp`."""
    require(len(samples) > 0, "there are no samples")
    problem = statements.problem
    features = [statements.sample_features(sample) for sample in samples]
    values = Values(features, [list(s.point) for s in samples], [Fraction(0)] * problem.size, [{} for _ in samples])
    for j, term in enumerate(problem.dictionary, start=problem.size):
        column, algebraic = [row[j] for row in features], is_algebraic(features[0][j])
        try:
            ends = [enclosed(entry, sharp=sharp) for entry in column]
        except (ArithmeticError, ValueError):
            raise Gap(f"{term.text} is undefined or too large at a sample") from None
        middles = [shortened((low + high) / 2, 60 if algebraic else 45 if sharp else 19) for low, high in ends]
        radius = rounded(max(max(x - low, high - x) for x, (low, high) in zip(middles, ends, strict=True)), 2, 1)
        goals = [abs(entry - number(x)) <= number(radius) for entry, x in zip(column, middles, strict=True)]
        kind: Kind = "linear" if algebraic else "transcendental"
        values.radii.append(radius)
        facts = derive(f"the values of {term.text} at the samples", kind, goals, subject=Subject("values", term.text))
        for t, fact in enumerate(facts):
            values.middles[t].append(middles[t])
            values.facts[t][j] = fact
    return values
