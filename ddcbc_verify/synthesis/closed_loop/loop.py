"""One step of a given closed loop in floating point, with all the freedom that the checker grants the plant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Interval, Undefined
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import inexact_inputs
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import Controller, energy
from ddcbc_verify.core.sets import Region
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.batches import Functions, Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask
from ddcbc_verify.numerics.rounding import floats, within
from ddcbc_verify.numerics.sampling import stated_box

_FAR = Fraction(10**40)
_ROUNDOFF = 1e-12


@dataclass(frozen=True, eq=False)
class Forbidden:
    """Where all of `faces` are negative."""

    name: str
    faces: tuple[Poly, ...]


class Loop:
    """A point has ζ, the memory and the energies, as `names` lists them. Its entries `kept` are the loop's state z.

    `shares` say how much of its room each uncertain signal takes, from −1 to 1. If runs may leave the domain, the
    claim ends there; otherwise the domain is one more limit. With `loose`, memory that those faces or its own clamp
    bound is no part of z, but may be anywhere within them. That suits an integrator that is far slower than the noise.
    """

    def __init__(
        self, estimate: Estimate, controller: Controller, may_leave: bool = False, loose: Sequence[Poly] | None = None
    ) -> None:
        self.bounds = tuple(loose or ())
        """Faces on the memory that no clamp enforces."""
        self.estimate, self.controller, self.may_leave = estimate, controller, may_leave
        self.problem = problem = estimate.problem
        self.names = (*controller.names(problem), *map(energy, problem.states if problem.rms else ()))
        parts = problem.states, problem.inputs, problem.past, problem.disturbances, controller.memory, problem.rms
        self.states, self.inputs, self.past, self.unseen, self.memory, self.energies = _consecutive(parts)
        self.loose = [i for i in self.memory if loose is not None and np.isfinite(self._ends[:, i]).all()]
        self.kept = self.states + self.inputs * controller.delayed + self.past
        self.kept += [i for i in self.memory if i not in self.loose]
        self.present = [past.variable for past in problem.past]
        places = {(past.variable, past.lag): i for i, past in zip(self.past, problem.past, strict=True)}
        self._later = [places.get((past.variable, past.lag - 1), past.variable) for past in problem.past]
        self._law = Functions(law.tree for law in controller.law)
        self._update = Functions(cell.next.tree for cell in controller.memory)
        self._plant = Functions(estimate.trees)
        self.noise = floats(problem.noise)
        self.running, self.window = np.array([(r.running, r.memory) for r in problem.rms], float).reshape(-1, 2).T
        ranges = [(signal.low, signal.high) for signal in problem.disturbances]
        self._ranges = np.array([*ranges, *self._ends.T[self.loose]], float).reshape(-1, 2)
        self.tolerance = problem.tolerance or (Fraction(0),) * len(self.inputs)
        self.slips = floats(controller.rounding) + floats(self.tolerance)
        self._roundings = floats(tuple(cell.rounding for cell in controller.memory))
        inexact = inexact_inputs(problem)
        self._inexact, self._misreads = list(inexact), floats(tuple(inexact.values()))
        self.input_box = [end[self.inputs] for end in stated_box(problem.input_set)]
        slots = _consecutive((self.states, self.energies, self.unseen + self.loose, self.inputs, inexact, self.memory))
        self._noises, self._errors, self._weather, self._slipped, self._misread, self._rounded = slots
        self.share_count = sum(map(len, slots))
        self.other_shares = list(range(len(self.states) + len(self.energies), self.share_count))
        """All but those of the noise and the model's error."""

    def varied(self, *, may_leave: bool = False, loose: Sequence[Poly] | None = None) -> "Loop":
        return Loop(self.estimate, self.controller, may_leave or self.may_leave, loose)

    def commanded(self, points: Array) -> Array:
        """With the inputs that a law applied at once asks for."""
        points = points.copy()
        if not self.controller.delayed:
            points[:, self.inputs] = self._law(points)
        return points

    def applied(self, points: Array, shares: Array, lawful: bool = True) -> Array:
        """With the disturbances, and unless the inputs are given, with those that the plant gets."""
        points, (low, high) = points.copy(), self._ranges.T
        points[:, self.unseen + self.loose] = low + (high - low) * (1 + shares[:, self._weather]) / 2
        if lawful and self.inputs and not self.controller.delayed:
            points[:, self.inputs] = np.clip(self._input(points, shares), *self.input_box)
        return points

    def step(self, points: Array, shares: Array, lawful: bool = True, noisy: bool = True) -> Array:
        """The next points. Unless `noisy`, the plant is the nominal one."""
        points = self.applied(points, shares, lawful)
        following = points.copy()
        following[:, self.states] = self._plant(points)
        following[:, self.past] = points[:, self._later]
        if noisy:
            noise, error = self.rooms(points)
            noise = noise * shares[:, self._noises]
            following[:, self.states] += noise + error * shares[:, self._errors or self._noises]
            if self.energies:
                following[:, self.energies] += (noise**2 - points[:, self.energies]) / self.window
        if self.memory:
            updated = self._update(self._seen(points, shares))
            following[:, self.memory] = updated + self._roundings * shares[:, self._rounded]
        if self.controller.delayed:
            following[:, self.inputs] = self._input(points, shares)
        return following

    def rooms(self, points: Array) -> tuple[Array, Array]:
        """The largest noise and the largest error of the model, by state, where the inputs are applied."""
        error = self.estimate.error(points) if self.estimate.fits else np.zeros((len(points), len(self.states)))
        if not self.energies:
            return np.broadcast_to(self.noise, error.shape), error
        return np.sqrt((self.window * self.running**2 - (self.window - 1) * points[:, self.energies]).clip(0)), error

    def calm(self, count: int) -> Array:
        return np.zeros((count, self.share_count))

    def extremes(self, count: int, random: np.random.Generator) -> Array:
        """Random shares at their ends. Under rms a burst of noise is paid for later, so it may be of any size."""
        shares = random.choice([-1.0, 1.0], (count, self.share_count))
        shares[:, : len(self.energies)] *= random.uniform(size=(count, len(self.energies)))
        return shares

    def points(self, kept: Array) -> Array:
        points = np.zeros((len(kept), len(self.names)))
        points[:, self.kept] = kept
        return points

    def broken(self, points: Array) -> Mask:
        """Whether each point is in each of `forbidden`, with the loose memory at any of its ends."""
        found = np.zeros((len(points), len(self.forbidden)), bool)
        for ends in product(*self._ends.T[self.loose]):
            points = points.copy()
            points[:, self.loose] = ends
            found |= self._inside(self.commanded(points))
        return found

    def _inside(self, points: Array) -> Mask:
        faces, firsts, allowance = self._forbidden_faces
        if not len(faces):
            return np.zeros((len(points), 0), bool)
        inside = np.logical_and.reduceat(faces(points) < -allowance, firsts, axis=1)
        return np.asarray(inside & ~self.ended(points)[:, None])

    def ended(self, points: Array) -> Mask:
        return self._domain.largest(points) > 0 if self.may_leave else np.zeros(len(points), bool)

    @cached_property
    def forbidden(self) -> list[Forbidden]:
        problem = self.problem
        found = self.outside("sets.state", problem.state_set)
        for limit in self.outside("sets.input", problem.input_set):
            slopes = (abs(limit.faces[0].get((name,), 0)) for name in problem.inputs)
            spare = sum(slope * size for slope, size in zip(slopes, self.tolerance, strict=True))
            found.append(Forbidden(limit.name, (limit.faces[0] - spare * (not self.controller.delayed),)))
        for number, region in enumerate(problem.unsafe_sets, 1):
            found.append(Forbidden(f"unsafe set {number}", (*region.constraints(problem.names),) or (Poly({(): -1}),)))
        return found + self.outside("sets.domain", None if self.may_leave else problem.domain)

    def outside(self, title: str, region: Region | None) -> list[Forbidden]:
        if region is None:
            return []
        names = [f"{face.describe(self.names)} in {title}" for face in region.faces] + [title] * len(region.curved)
        faces = region.constraints(self.problem.names)
        return [Forbidden(name, (-face,)) for name, face in zip(names, faces, strict=True)]

    @cached_property
    def clamps(self) -> tuple[Poly, ...]:
        """Faces that the memory keeps, such as the limits of an integrator."""
        anywhere, faces = dict.fromkeys(range(len(self.names)), Interval(rational(-_FAR), rational(_FAR))), []
        for cell in self.controller.memory:
            with suppress(Undefined, OverflowError):
                values = enclose(cell.next.tree, anywhere)
                for sign, end in ((-1, fraction(values.lo)), (1, fraction(values.hi))):
                    if end**2 < _FAR:
                        end = max(sign * end, sign * cell.start) + 2 * cell.rounding
                        bound = within(float(end), float(cell.rounding), +1) if cell.rounding else rounded(end, 12, +1)
                        faces.append(Poly({(cell.name,): Fraction(sign)}) - bound)
        return (*faces, *self.bounds)

    @cached_property
    def assumed(self) -> tuple[Poly, ...]:
        """Faces that hold at every point in question."""
        domain = self.problem.domain if self.may_leave else None
        return (*self.clamps, *(domain.constraints(self.problem.names) if domain else ()))

    @property
    def box(self) -> Array:
        """The lows and the highs of z."""
        return self._ends[:, self.kept]

    @cached_property
    def _ends(self) -> Array:
        """What `assumed` says of each entry of a point alone."""
        low, high = np.full((2, len(self.names)), np.inf) * [[-1], [1]]
        for face in (face for face in self.assumed if face.degree == len(face.variables) == 1):
            (name,) = face.variables
            index, end = self.names.index(name), float(-face.get((), 0) / face[name,])
            if face[name,] > 0:
                high[index] = min(high[index], end)
            else:
                low[index] = max(low[index], end)
        return np.array([low, high])

    @cached_property
    def _domain(self) -> Polynomials:
        return Polynomials(
            self.problem.domain.constraints(self.problem.names) if self.problem.domain else [], self.names
        )

    @cached_property
    def _forbidden_faces(self) -> tuple[Polynomials, list[int], Array]:
        """An input that rests on its limit may pass it in the last digit."""
        faces = Polynomials([face for part in self.forbidden for face in part.faces], self.names)
        firsts = [group[0] for group in _consecutive([part.faces for part in self.forbidden])]
        return faces, firsts, _ROUNDOFF * np.abs(faces(np.zeros(len(self.names))))

    def _seen(self, points: Array, shares: Array) -> Array:
        if not self._inexact:
            return points
        seen = points.copy()
        seen[:, self._inexact] += self._misreads * shares[:, self._misread]
        return seen

    def _input(self, points: Array, shares: Array) -> Array:
        return np.asarray(self._law(self._seen(points, shares)) + self.slips * shares[:, self._slipped])


def _consecutive(parts: Sequence[Sequence[object] | dict[int, Fraction]]) -> list[list[int]]:
    """The positions of each part's entries, when the parts are laid end to end."""
    ends = np.cumsum([0, *map(len, parts)]).tolist()
    return [list(range(first, last)) for first, last in pairwise(ends)]
