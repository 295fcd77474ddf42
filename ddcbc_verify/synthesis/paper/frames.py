"""The coordinates in which Theorem 2 is applied: the paper's, and ones that suit the plant."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.errors import Undecided, excerpt
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.identification.relaxation import feature_map
from ddcbc_verify.numerics.envelopes import Fit, fit_envelope
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.numerics.rounding import floats, vector_within
from ddcbc_verify.synthesis.geometry import Geometry
from ddcbc_verify.synthesis.paper.remainder import Domain, Remainder
from ddcbc_verify.synthesis.paper.tables import tabulate
from ddcbc_verify.synthesis.paper.trajectory import Trajectory
from ddcbc_verify.synthesis.request import Request

_OPEN_SIDE = 10
"""Where the sets leave a side open, it is closed this many natural sizes beyond the initial set."""
_NEGLIGIBLE_ERROR = 1e-6
_MOST_GROWTH = 1e15
"""A log says nothing of a term that is this many times as large on the domain as in it."""


@dataclass(frozen=True, eq=False)
class Frame:
    """In w = (ζ − center) / scale, the states go to linear·w + remainder(ζ) + e on the domain, with |e| ≤ errors.

    The paper's norms and eigenvalues are those of (ζ − center) / units. The `scale` serves the solver alone.
    """

    description: str
    geometry: Geometry
    start: Polyhedron
    center: Vector
    scale: Array
    units: Array
    trajectory: Trajectory
    linear: Array
    remainder: Remainder
    errors: Array

    @property
    def stretch(self) -> Array:
        """From w to the coordinates of the paper's norms."""
        return self.scale / self.units

    def in_w(self, points: Array) -> Array:
        return np.asarray((points - floats(self.center)) / self.scale)

    def walls(self, spread: Array) -> Array:
        """Rows a such that an ellipsoid of this shape is safe and in the domain if it keeps to a·w ≤ 1."""
        center, domain = floats(self.center), self.remainder.domain
        normals, limits = self.geometry.faces(center, self.scale[:, None] * np.linalg.cholesky(spread))
        sides = np.diag(1 / np.minimum(domain.high - center, center - domain.low))
        return np.asarray(np.vstack([normals / (limits - normals @ center)[:, None], sides]) * self.scale)


def papers_frame(request: Request, geometry: Geometry) -> Frame:
    """The origin, the case's units, the dictionary as given, and the whole of the state and input sets."""
    return _frame(request, geometry, np.zeros(request.problem.size), 1, adapted=False)


def adapted_frame(request: Request, geometry: Geometry, center: Array, share: float) -> Frame:
    """About an operating point, in natural units, with each term's nearest plane counted as linear.

    The terms' variables get only `share` of the room between the initial set and the limits.
    """
    return _frame(request, geometry, center, share, adapted=True)


def _frame(request: Request, geometry: Geometry, around: Array, share: float, *, adapted: bool) -> Frame:
    problem, states = request.problem, len(request.problem.states)
    exact_center = vector_within(around, 1e-6 * geometry.scale) if adapted else (Fraction(0),) * problem.size
    center, start = floats(exact_center), Polyhedron(problem.start_set(exact_center))
    domain = _domain(request, geometry, center, start, share)
    if not (geometry.allows(center) and (domain.low < center).all() and (center < domain.high).all()):
        raise Undecided("the centre of the barrier is not strictly inside the limits")
    scale = np.minimum(geometry.scale, (domain.high - domain.low) / 2)
    planes, plant, errors = _plants(request, domain, scale)
    slopes = planes[problem.size :] * adapted
    tables = tabulate(problem.dictionary, slopes, domain.low, domain.high)
    trajectory = Trajectory(request.admitted.identified.regression, plant)
    linear, matrix = trajectory.linear_part(slopes), trajectory.successors[:states] @ trajectory.z2
    drift = linear @ center - center[:states]
    to_w = np.diag(1 / scale[:states])
    description = "those of the case" if not adapted else "centred on the plant, scaled, with the terms' planes removed"
    return Frame(
        description=description + (", on a part of the state set" if share < 1 else ""),
        geometry=geometry,
        start=start,
        center=exact_center,
        scale=scale,
        units=scale if adapted else np.ones(problem.size),
        trajectory=trajectory,
        linear=to_w @ linear * scale,
        remainder=Remainder(drift, matrix, problem.dictionary, slopes, tables, domain).times(to_w),
        errors=to_w @ errors,
    )


def _domain(request: Request, geometry: Geometry, center: Array, start: Polyhedron, share: float) -> Domain:
    """The paper's X^ζ, or a part of it. Any set will do that holds {B < gamma}."""
    problem = request.problem
    whole = Polyhedron(intersection(problem.state_set, request.widened_inputs or problem.input_set))
    (low, high), reach = whole.box, np.abs(np.array(start.box) - center).max(axis=0)
    far = reach + _OPEN_SIDE * geometry.scale
    low, high = np.where(np.isfinite(low), low, center - far), np.where(np.isfinite(high), high, center + far)
    if share < 1:
        used = np.isin(np.arange(problem.size), [i for term in problem.dictionary for i in term.variables])
        room = np.minimum(high - center, center - low)
        reach = np.where(used, reach + share * np.maximum(room - reach, 0), np.inf)
        low, high = np.maximum(low, center - reach), np.minimum(high, center + reach)
    cuts = slice(len(whole.limits) - len(whole.region.where), None)
    return Domain(low, high, whole.normals[cuts], whole.limits[cuts])


def _plants(request: Request, domain: Domain, scale: Array) -> tuple[Array, Array, Array]:
    """The slopes of planes near F, an A in the midst of those admitted, and how far x⁺ can be from what it predicts."""
    problem, middle, half = request.problem, (domain.high + domain.low) / 2, (domain.high - domain.low) / 2
    fits: list[Fit] = []
    for term, logged in zip(
        problem.dictionary, request.admitted.identified.regression.units[problem.size :], strict=True
    ):
        fit = fit_envelope(term, middle, domain.low, domain.high, fine=True)
        if fit is None or abs(fit.offset) + fit.radius > _MOST_GROWTH * logged:
            raise Undecided(f"the term {excerpt(term.text)} is undefined or too large in part of the state set")
        fits.append(fit)
    planes = feature_map(problem.dictionary, fits, middle)
    spread = planes * [1, *half, *(fit.radius for fit in fits)]
    plant, errors = np.zeros((len(problem.states), len(spread))), floats(problem.noise)
    for part in request.admitted.near(spread, np.diag(1 / scale), _NEGLIGIBLE_ERROR):
        plant[list(part.states)] = part.nominal
        errors[list(part.states)] += part.radii @ np.abs(part.basis @ spread).sum(axis=1)
    return planes[:, 1 : 1 + problem.size], plant, errors
