"""Cells for a step that has no room at the centre, such as a Lyapunov function's c = 0.

Where the centre is an exact equilibrium without noise, its cell gets sectors that narrow to nothing. The step's matrix
then has an empty first row, and the rest must be definite for rate + c / gamma in place of rate.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.ellipsoid.counterexamples import enclose_successor
from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Undefined, point
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Matrix, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.witness import Box, Envelope, Outside
from ddcbc_verify.numerics.evaluate import Array, evaluate
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.ellipsoid.candidate import Hint
from ddcbc_verify.prover.ellipsoid.cover import Cover
from ddcbc_verify.prover.ellipsoid.leaf import LeafSolver, Solved

_NEAR = 1e-4


def rests_at_center(problem: Problem, claim: Claim, plant: Matrix | None) -> bool:
    """Whether the closed loop stays exactly at the centre."""
    center = [point(rational(value)) for value in claim.center]
    try:
        following = enclose_successor(problem, claim.offset, claim.K, center, problem.noise, plant)
    except Undefined:
        return False
    return not any(problem.noise) and all(a.lo == a.hi == b.lo for a, b in zip(following, center, strict=True))


class EquilibriumCover(Cover):
    """For the c of the ellipsoid's claim."""

    def _whole(self, hint: Hint | None) -> Solved | None:
        return self._around_center(self.box)

    def _part(self, box: Box) -> Solved | Outside | None:
        central = all(low < at < high for at, (low, high) in zip(self.ellipsoid.claim.center, box, strict=True))
        return self._around_center(box) if central else super()._part(box)

    def _cut(self, variable: int, low: Fraction, high: Fraction) -> Fraction:
        """Never through the centre."""
        at = self.ellipsoid.claim.center[variable]
        return (at + max(low, high, key=lambda end: abs(end - at))) / 2 if low < at < high else (low + high) / 2

    def _around_center(self, box: Box) -> Solved | None:
        low, high = floats(box).T
        if (sectors := self._envelopes(low, high, "sector")) is None:
            return None
        envelopes = [
            sector and self._sharpened(term, sector, high - low)
            for term, sector in zip(self.terms, sectors, strict=True)
        ]
        claim, rate = self.ellipsoid.claim, self.solver.rate
        solver = LeafSolver(self.ellipsoid, self.terms, self.solver.noise, 0, replace(self.aim, c=self.aim.c + rate))
        plants = self.plants_near(np.zeros((len(low) + len(self.terms), 1)))
        if (found := solver.solve(low, high, (), envelopes, plants)) is None:
            return None
        # A rate with no room either is for the checker to decide.
        c = found.c - rate
        c = self.aim.c if c <= self.aim.c + 2 * self.aim.resolution else c
        return replace(found, c=c, leaf=replace(found.leaf, level=claim.c / claim.gamma))

    def _sharpened(self, term: Expression, sector: Envelope, widths: Array) -> Envelope:
        """With no radius, if the term's value at the centre is rational."""
        own, center = list(term.variables), self.ellipsoid.center
        value = enclose(term.tree, {i: point(rational(self.ellipsoid.claim.center[i])) for i in own})
        if not sector.radius or value.lo != value.hi:
            return sector
        offset, gains = fraction(value.lo), floats(sector.sector)
        if own:
            # The fit's own radius hid how steeply the term leaves the plane at the centre.
            moves = _NEAR * np.vstack([np.diag(widths)[own], -np.diag(widths)[own]])
            strays = evaluate(term.tree, center + moves) - float(offset) - moves[:, own] @ floats(sector.slopes)
            steepest = np.abs(strays).reshape(2, -1).max(axis=0) / (_NEAR * widths[own])
            gains = np.fmax(gains, steepest) * (1 + self.aim.slack)
        return Envelope(offset, sector.slopes, Fraction(0), tuple(rounded(gain, 4, +1) for gain in gains))
