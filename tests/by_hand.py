"""Proofs of format 2 about one state `x`, written by hand so that they may be false."""

from fractions import Fraction

from piecewise import claim_of

from ddcbc_verify.case import build_case
from ddcbc_verify.core.derivations import (
    Conclude,
    Contradiction,
    Derivation,
    PiecewiseProof,
    PiecewiseWitness,
    Product,
)

HAIR = Fraction(1, 10**20)


def by_hand(pieces, derivations=None, plant=None, sets=None, rounding=0, **claim):
    """`plant` has keys of the case, and `claim` those of `claim_of`. The initial set is the point 0 unless given."""
    sets = {"initial": {"x": [0, 0]}, "unsafe": [{"x": [100, None]}]} | (sets or {})
    problem = build_case(name="by_hand", states=["x"], sets=sets, **{"model": ["x/2"]} | (plant or {})).problem
    starts = ((Fraction(0),) * problem.size,) * len(problem.initial_sets)
    witness = PiecewiseWitness(starts, derivations=derivations or {})
    return PiecewiseProof(problem, claim_of(problem, pieces, rounding=rounding, **claim), witness)


def at_most(*products, margin=0, corners=()):
    return Contradiction(products, Fraction(margin), corners)


def using(*facts):
    """The plain sum of these facts and the breach."""
    return at_most(*(Product(Fraction(1), (name,)) for name in ("breach[0]", *facts)))


def refuting(*contradictions):
    return Derivation((), (Conclude(0, {index: (rule,) for index, rule in enumerate(contradictions)}),))


def by_ranges(target):
    return Derivation((), (Conclude(target),))
