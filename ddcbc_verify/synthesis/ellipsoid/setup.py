"""The choices that make the search for a barrier convex, and what the search returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.enclosures import Admitted, Plants
from ddcbc_verify.identification.relaxation import Relaxation, feature_map, relax
from ddcbc_verify.numerics.envelopes import Fit, Shape, fit_envelope
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.synthesis.geometry import Geometry

MARGIN = 0.02
"""The share by which envelopes are widened and c is held back, so that the rounded claim can still be proved."""
_TANGENT_BOX = 1e-3


@dataclass(eq=False)
class Task:
    """`plants` are those that a log admits, or known ones. With a `controller`, the inputs are states too."""

    problem: Problem
    plants: Admitted | Sequence[Plants]
    terms: Sequence[Expression]
    geometry: Geometry
    solver: str
    offset: Array
    """A known constant in each next state."""
    controller: Sequence[Plants] = ()
    work_left: float = math.inf
    """In rough seconds, estimated from sizes and not read off a clock, so that every run ends the same way."""

    @classmethod
    def from_log(cls, problem: Problem, admitted: Admitted, solver: str) -> "Task":
        geometry = Geometry(problem, admitted.identified.regression.log.points)
        return cls(problem, admitted, problem.dictionary, geometry, solver, np.zeros(len(problem.states)))

    @property
    def states(self) -> int:
        return len(self.offset)

    @cached_property
    def noise(self) -> Array:
        return np.pad(floats(self.problem.noise), (0, self.states - len(self.problem.states)))

    @cached_property
    def boxed(self) -> NDArray[np.bool_]:
        """Which variables are in a term, so that the size of the box matters for them."""
        return np.isin(np.arange(self.problem.size), [i for term in self.terms for i in term.variables])

    def rough_plants(self) -> list[Plants]:
        if not isinstance(self.plants, Admitted):
            return [*self.plants, *self.controller]
        return [replace(self.plants.interpolated, nominal=self.plants.identified.plant), *self.controller]

    def plants_near(self, spread: Array, root: Array, negligible: float) -> list[Plants]:
        if not isinstance(self.plants, Admitted):
            return self.rough_plants()
        parts = self.plants.near(spread, root, negligible)
        self.work_left -= 2e-4 * len(spread) * sum(part.programs for part in parts)
        return [*parts, *self.controller]


@dataclass(frozen=True, eq=False)
class Setup:
    """The ellipsoid lies in the box center ± radii, on which the terms have envelopes of one `shape`.

    `steps` is the horizon sought, and may be infinite. With `tangent`, each term is taken for its tangent plane.
    With `uncertainty_share` below 1, only that share of the residuals and of the model error is allowed for.
    """

    task: Task
    center: Array
    radii: Array
    rate: float
    plants: Sequence[Plants]
    shape: Shape = "band"
    steps: float = np.inf
    tangent: bool = False
    uncertainty_share: float = 1.0

    @property
    def step_change(self) -> float:
        """About how much B changes in a step, as a share of gamma."""
        return min(max(abs(1 - self.rate), 1 / self.steps), 1)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        geometry, radii = self.task.geometry, self.radii
        if self.tangent:
            radii = _TANGENT_BOX * np.minimum(radii, geometry.scale)
        return np.maximum(self.center - radii, geometry.low), np.minimum(self.center + radii, geometry.high)

    @cached_property
    def fits(self) -> list[Fit] | None:
        fits, width = [], (1 + MARGIN) * self.uncertainty_share * (not self.tangent)
        for term in self.task.terms:
            if (fit := fit_envelope(term, self.center, *self.box, self.shape)) is None:
                return None
            fits.append(Fit(fit.offset, fit.slopes, width * fit.radius, width * fit.sector))
        return fits

    @cached_property
    def relaxation(self) -> Relaxation | None:
        """`None` where a term is undefined on the box."""
        if self.fits is None:
            return None
        plants = [replace(part, radii=part.radii * self.uncertainty_share * (not self.tangent)) for part in self.plants]
        relaxation = relax(self.task.terms, self.fits, plants, self.task.noise, self.center, self.radii)
        relaxation.successor[:, 0] += self.task.offset
        return relaxation

    def with_plants_near(self, factor: Array, negligible: float = 1e-3) -> "Setup":
        """With bounds on the plants that suit the ellipsoid center + factor·(unit ball).

        Quick bounds serve where they cost at most the share `negligible` of what B changes in a step.
        """
        if self.fits is None:
            return self
        size = len(self.center)
        spread = np.diag(
            [
                1,
                *self.radii,
                *(
                    fit.radius + fit.sector @ self.radii[list(term.variables)]
                    for term, fit in zip(self.task.terms, self.fits, strict=True)
                ),
            ]
        )
        spread[1 : 1 + size, 1 : 1 + size] = factor
        spread = feature_map(self.task.terms, self.fits, self.center) @ spread
        return replace(
            self, plants=self.task.plants_near(spread, np.asarray(np.linalg.inv(factor)), negligible * self.step_change)
        )


@dataclass(frozen=True, eq=False)
class Design:
    """With B = zᵀ·spread⁻¹·z: B ≤ eta at the start, B⁺ ≤ rate·B + c, and the sets allow B up to 1 / utilisation.

    The levels are such that B stays under 1 for the setup's steps, so a utilisation below 1 is success. The controller
    sets u⁺ − center to `feedback` times the predicted x⁺ − center.
    """

    setup: Setup
    spread: Array
    feedback: Array
    eta: float
    c: float
    utilisation: float

    @cached_property
    def factor(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.spread))

    @property
    def extent(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.spread)))
