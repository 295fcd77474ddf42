"""The semidefinite program that the three methods share, and the search for ϖ.

The paper's programs are homogeneous in P. Here the sets fix the scale: the ellipsoid wᵀ·Π⁻¹·w ≤ 1 must be safe.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from ddcbc_verify.core.case import Settings
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import brief, rounded
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.modelling import solve
from ddcbc_verify.synthesis.paper.frames import Frame

_MARGIN, _SOLVER_SLACK = 1.002, 1e-5
"""ϖ is raised by this factor, and by this share of the plant's speed, so that the LMI survives rounding."""
_THINNEST = 1e-6
_MAX_VERTICES, _VERTICES_UP_TO = 256, 8
_LARGEST_VARPI, _SLOWEST = 1e3, 1e-3
"""The range of the search: up to a value, and down to a share of the plant's own speed."""


class Charge(Protocol):
    """How a method bounds the B of the remainder and the errors, which (1 + 1/ϖ) turns into c."""

    def constraints(self, spread: Any, kappa: Any) -> list[Any]:
        """Constraints under which the bound is proportional to 1/κ."""

    def bound(self, barrier: Array) -> float:
        """The bound for this P."""

    def tighten(self, barrier: Array) -> bool:
        """Add constraints that this P breaks, and tell whether there were any."""


@dataclass(frozen=True, eq=False)
class Design:
    """`spread` is Π in w, scaled so that gamma is 1."""

    varpi: float
    spread: Array
    eta: float
    c: float

    @property
    def steps(self) -> float:
        return (1 - self.eta) / max(self.c, 1e-300)


class Program:
    def __init__(self, frame: Frame, charge: Charge, settings: Settings) -> None:
        self.frame, self.charge, self.settings = frame, charge, settings
        self.states, self.size = frame.linear.shape
        self.shape: Array = np.eye(self.size)
        """Each unsafe set is kept off by the plane that touches it and an ellipsoid of this shape."""
        self.speeds = np.linalg.norm(frame.linear - np.eye(self.states, self.size), axis=1).clip(1e-7, 1)

    def best(self) -> Design:
        """The longest horizon over ϖ, or at the ϖ of the settings. Raises `Undecided` if there is no design."""
        given = self.settings.varpi
        guess = float(np.exp(np.log(self.speeds).mean())) / 2
        varpis = [float(given)] if given else [_tidy(guess * _SLOWEST ** (k / 5)) for k in range(6)]
        if (best := self.solve(varpis[0])) is None:
            self._make_room(varpis[-1])
            if (best := next(filter(None, map(self.solve, varpis)), None)) is None:
                raise Undecided("the solver found no barrier that keeps the initial set apart from the limits")
        best = best if given else self._climb(best)
        for _ in range(4 * bool(self.frame.geometry.unsafe)):
            self.shape, last = best.spread, best
            best = max(best, self.solve(best.varpi) or best, key=lambda design: design.steps)
            if best.steps < 1.002 * last.steps:
                break
        return best

    def solve(self, varpi: float, rounds: int = 1) -> Design | None:
        """The most κ·(1 − η) at this ϖ: the paper's largest κ, under the bound on η that gives the longest horizon."""
        design = None
        for _ in range(rounds):
            spread, eta, constraints = self._barriers(varpi)
            kappa, root = cp.Variable(nonneg=True), cp.Variable()
            constraints += [*self.charge.constraints(spread, kappa), cp.quad_over_lin(root, kappa) <= 1 - eta]
            if (found := self._solved(cp.Maximize(root), constraints, spread, eta, varpi)) is None or found[1] >= 1:
                break
            barrier = np.asarray(np.linalg.inv(found[0]), dtype=np.float64)
            design = Design(varpi, *found, (1 + 1 / varpi) * self.charge.bound(barrier))
            if not self.charge.tighten(barrier):
                break
        return design

    def _climb(self, best: Design) -> Design:
        """The horizon has one peak in ϖ: a small ϖ inflates c, and a large one asks for more input than there is."""
        tried, factor = {best.varpi}, 2.0
        while factor > 1.1 and len(tried) < 20:
            self.shape = best.spread
            for varpi in (_tidy(best.varpi * factor), _tidy(best.varpi / factor)):
                if varpi not in tried and varpi <= _LARGEST_VARPI:
                    tried.add(varpi)
                    if (design := self.solve(varpi)) and design.steps > 1.002 * best.steps:
                        best = design
                        break
            else:
                factor = math.sqrt(factor)
        return best

    def _make_room(self, varpi: float) -> None:
        """Finds planes before the unsafe sets behind which the initial set fits, or says why there are none."""
        least = self._turn_planes(varpi)
        if least >= 1 and self.frame.geometry.unsafe:
            reach = np.abs(self.frame.in_w(np.array(self.frame.start.box))).max(axis=0)
            self.shape = np.diag(reach**2 + 1e-4 * reach.max() ** 2 + _THINNEST)
            least = min(least, self._turn_planes(varpi))
        at = f" at varpi = {brief(varpi)}" if self.settings.varpi else ""
        if least < 1:
            return
        hopeless = "no controller was found that makes the plant's linear part contract"
        if least == math.inf:
            raise Undecided(f"{hopeless}{at}")
        cause = (
            f"an ellipsoid around the initial set must be {brief(math.sqrt(least), 3)} times as wide as the sets allow"
        )
        # A solver may report a huge ellipsoid where in truth there is none.
        raise Undecided(f"{hopeless}, or else {cause}{at}" if least > 1e4 else f"{cause}{at}")

    def _turn_planes(self, varpi: float) -> float:
        """The least η that is reached from the present shape."""
        least = math.inf
        for _ in range(6 if self.frame.geometry.unsafe else 1):
            spread, eta, constraints = self._barriers(varpi, utilisation := cp.Variable())
            if (found := self._solved(cp.Minimize(utilisation), [*constraints, eta <= 1], spread, eta, varpi)) is None:
                break
            self.shape, last, least = found[0], least, min(least, found[1])
            if least > 0.98 * last:
                break
        return least

    def _barriers(self, varpi: float, utilisation: Any = 1) -> tuple[Any, Any, list[Any]]:
        """Π, a bound η of B on the initial set, and the constraints of Theorem 2 and the sets, eased by `utilisation`.

        Y is eliminated: some Y meets the theorem's LMI exactly if its rows and columns for the states hold.
        """
        spread, eta = cp.Variable((self.size, self.size), symmetric=True), cp.Variable()
        linear, states, walls = self.frame.linear, self.states, self.frame.walls(self.shape)
        raised = _MARGIN * varpi + _SOLVER_SLACK * self.speeds.max()
        fall = spread[:states, :states] / (1 + raised) - linear @ spread @ linear.T
        constraints = [
            fall / min(max(self.speeds.max(), varpi), 1) >> 0,
            cp.sum(cp.multiply(walls @ spread, walls), axis=1) <= utilisation,
        ]
        if self._corners is not None:
            above, identity = cp.Variable((self.size, self.size), symmetric=True), np.eye(self.size)
            constraints.append(cp.bmat([[above, identity], [identity, spread - _THINNEST * identity]]) >> 0)
            constraints.append(cp.sum(cp.multiply(self._corners @ above, self._corners), axis=1) <= eta)
        else:
            # The initial set's box is a sum of segments, and Π ⪰ Σ tₖ·gₖ·gₖᵀ gives B ≤ Σ 1/tₖ on it.
            low, high = self.frame.in_w(np.array(self.frame.start.box))
            segments = np.vstack([np.diag((high - low) / 2), (high + low) / 2])
            lengths = np.linalg.norm(segments, axis=1)
            segments, lengths = segments[lengths > 1e-9] / lengths[lengths > 1e-9, None], lengths[lengths > 1e-9]
            weights = cp.Variable(len(lengths))
            constraints.append(spread - segments.T @ cp.diag(weights) @ segments >> _THINNEST * np.eye(self.size))
            constraints.append(lengths**2 @ cp.inv_pos(weights) <= eta)
        return spread, eta, constraints

    @cached_property
    def _corners(self) -> Array | None:
        corners = self.frame.start.vertices(_MAX_VERTICES if self.size <= _VERTICES_UP_TO else 1)
        return None if corners is None else self.frame.in_w(corners)

    def _solved(
        self, goal: Any, constraints: list[Any], spread: Any, eta: Any, varpi: float
    ) -> tuple[Array, float] | None:
        """(Π, η) with gamma exactly 1, unless Π breaks the LMI, as a solver's "optimal" answer may."""
        if not solve(cp.Problem(goal, constraints), self.settings.solver):
            return None
        found = np.array(spread.value + spread.value.T) / 2
        if np.linalg.eigvalsh(found)[0] < _THINNEST / 2:
            return None
        following = np.linalg.solve(np.linalg.cholesky(found[: self.states, : self.states]), self.frame.linear)
        if np.linalg.eigvalsh(following @ found @ following.T)[-1] * (1 + varpi) > 1:
            return None
        gamma = gamma_of(self.frame, found)
        level = float(eta.value) if self._corners is None else largest_at(self._corners, np.linalg.inv(found))
        return found * gamma, level / gamma


def gamma_of(frame: Frame, spread: Array) -> float:
    """γ_a at its best: the least B on the unsafe sets, the input limits and the border of the state set."""
    return 1 / largest_at(frame.walls(spread), spread)


def largest_at(points: Array, form: Array) -> float:
    return float(((points @ form) * points).sum(axis=1).max())


def _tidy(varpi: float) -> float:
    return float(rounded(varpi, 2))
