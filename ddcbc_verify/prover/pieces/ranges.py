"""Guesses at the ends of a variable's range, for a lemma to prove."""

import math
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.pieces.scope import variable
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.pieces import CLOCK
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces.ellipsoids import ellipsoid_of
from ddcbc_verify.prover.pieces.linear import LinearSystem
from ddcbc_verify.prover.pieces.squares import estimated_box
from ddcbc_verify.prover.pieces.systems import System

_WIDENINGS = (0.002, 0.03, 0.3)


def guessed_ends(system: System, name: str, worthwhile: float) -> dict[int, list[Fraction]]:
    """For each sign that is worth a lemma, bounds on the variable to try, the tightest first.

    A range that is known already is narrowed only by more than the share `worthwhile`.
    """
    known = dict(zip((-1, 1), np.array(system.span(name)) * (-1, 1), strict=True))
    tops = _by_ellipsoids(system, name)
    if name in system.variables and any(fact.form.degree == 1 for fact in system.facts.values()):
        flat = LinearSystem(system)
        for sign in tops:
            if (top := flat.highest(name, sign)) is not None:
                tops[sign] = min(tops[sign], top)
    if name in system.variables and system.degree(fact for fact in system.facts if not fact.startswith("term[")) > 2:
        low, high = (end[system.variables.index(name)] for end in estimated_box(system, system.variables))
        tops = {sign: min(tops[sign], top + 0.02 * (high - low)) for sign, top in ((-1, -low), (1, high))}
    ends = [min(tops[sign], known[sign]) for sign in tops]
    width = sum(ends) if np.isfinite(ends).all() else max((abs(end) for end in ends if np.isfinite(end)), default=1)
    width = max(width, 1e-9 * max(map(abs, np.nan_to_num(ends, posinf=0)))) or 1e-12
    span = sum(known.values())
    return {
        sign: [sign * within(top + share * width, share * width, +1) for share in _WIDENINGS]
        for sign, top in tops.items()
        if top + worthwhile * (span if np.isfinite(span) else width) < known[sign]
    }


def _by_ellipsoids(system: System, name: str) -> dict[int, float]:
    scope, tops = system.scope, {-1: math.inf, 1: math.inf}
    line = scope.expand(variable(name))
    for fact in system.facts.values() if line.degree == 1 else ():
        if fact.form.degree < 2 or line.variables.isdisjoint(fact.form.variables):
            continue
        ends = (0, 1) if CLOCK in fact.form.variables else (0,)
        found = [ellipsoid_of(scope, fact.form.substituted({CLOCK: Poly.constant(end)}.get)) for end in ends]
        for sign in tops:
            reaches = []
            for part in filter(None, found):
                middle, spread = part.support(line * sign)
                rest = scope.least(Poly({m: -sign * a for m, a in line.items() if not m or m[0] not in part.names}))
                if rest is not None:
                    reaches.append(float(middle - rest) + math.sqrt(max(float(part.level * spread), 0)))
            if len(reaches) == len(found):
                tops[sign] = min(tops[sign], max(reaches))
    return tops
