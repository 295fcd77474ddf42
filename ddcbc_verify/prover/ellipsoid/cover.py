"""Covers {B < gamma} with cells, always splitting the one that needs the largest c."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.errors import Undecided, excerpt
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import Box, Envelope, Outside, Split
from ddcbc_verify.identification.enclosures import Plants
from ddcbc_verify.identification.relaxation import feature_map
from ddcbc_verify.numerics.envelopes import Shape
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, within
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.candidate import Hint
from ddcbc_verify.prover.ellipsoid.leaf import LeafSolver, Solved, exact_envelope, float_fits
from ddcbc_verify.prover.ellipsoid.levels import separation

PlantsNear = Callable[[Array], Sequence[Plants]]
"""Bounds on the plants that are tight where F is the given matrix times a vector of length about 1."""

_SMALLEST_CELL = 2**-10


@dataclass(eq=False)
class _Node:
    box: Box
    content: Solved | Outside | None
    children: list["_Node"] = field(default_factory=list)

    @property
    def own_c(self) -> float:
        return -np.inf if isinstance(self.content, Outside) else self.content.c if self.content else np.inf


def enclosing_box(problem: Problem, ellipsoid: Ellipsoid) -> Box:
    """Just around {B < gamma}, and not past a limit that it touches, where a term may end."""
    box, barrier = [], ellipsoid.exact
    for i, (middle, radius) in enumerate(zip(ellipsoid.claim.center, ellipsoid.radii, strict=True)):
        reach = within(radius * (1 + 1e-5), 1e-5 * radius, +1)
        ends = [middle - reach, middle + reach]
        limits = (problem.state_set if i < len(problem.states) else problem.input_set).bounds[i]
        for side, limit in enumerate(limits):
            if limit is not None and radius * (1 - 1e-9) <= abs(limit - middle) < reach:
                bounds = [(None, None)] * problem.size
                face = Region((*bounds[:i], (limit, limit), *bounds[i + 1 :])).faces[side]
                if fraction(barrier.least_beyond(*barrier.in_z(face))) >= ellipsoid.claim.gamma:
                    ends[side] = limit
        box.append((ends[0], ends[1]))
    return tuple(box)


class Cover:
    """For one kind of plant. Only the terms marked in `needed` get an envelope."""

    def __init__(self, solver: LeafSolver, box: Box, needed: Sequence[bool], plants_near: PlantsNear) -> None:
        self.solver, self.box, self.needed, self.plants_near = solver, box, needed, plants_near
        self.ellipsoid, self.terms, self.aim = solver.ellipsoid, solver.terms, solver.aim
        self.undefined: Expression | None = None
        self.hardest = box
        """After a search, the cell that needs the largest c."""

    def search(self, hint: Hint | None) -> tuple[float, list[Solved | Outside | Split]]:
        """The share of gamma that c must have, and the cells in preorder."""
        root = _Node(self.box, self._whole(hint))
        frontier = [root]
        while len(frontier) < self.aim.cells:
            worst = max(frontier, key=lambda node: node.own_c)
            if worst.own_c <= self.aim.c or self._is_tiny(worst.box):
                break
            frontier.remove(worst)
            worst.children = [_Node(part, self._part(part)) for part in self._halves(worst)]
            frontier += worst.children
        c, self.hardest = _best_c(root), max(frontier, key=lambda node: node.own_c).box
        if c == np.inf:
            if self.undefined is None:
                raise Undecided("no multipliers were found for the step")
            raise Undecided(f"the term {excerpt(self.undefined.text)} is undefined in or near {{B < gamma}}")
        return c, list(_cells(root, max(c, self.aim.c)))

    def _is_tiny(self, box: Box) -> bool:
        """A cell this small that still needs a large c most likely holds a point that does."""
        shares = [(high - low) / (whole[1] - whole[0]) for (low, high), whole in zip(box, self.box, strict=True)]
        return min(shares) < _SMALLEST_CELL

    def _whole(self, hint: Hint | None) -> Solved | None:
        low, high = floats(self.box).T
        attempts: list[Callable[[], Solved | None]] = [
            lambda: self._solve(self.box, self._envelopes(low, high, "band")),
            lambda: self._solve(self.box, self._envelopes(low, high, "sector")),
        ]
        if hint is not None:
            wider = np.minimum(hint.low, low), np.maximum(hint.high, high)
            attempts.insert(0, lambda: self._solve(self.box, self._envelopes(*wider, hint.shape), hint.plants))
        best = None
        for attempt in attempts:
            if (found := attempt()) and (best is None or found.c < best.c):
                best = found
            # Where any c will do, the relaxation that the barrier was designed for is good enough.
            if best and (best.c <= self.aim.c or (hint is not None and self.aim.c == -np.inf)):
                break
        return best

    def _part(self, box: Box) -> Solved | Outside | None:
        region, barrier = Region(box), self.ellipsoid.exact
        weights = separation(self.ellipsoid, region)
        if barrier.least_on(region.faces, weights, "a cell") >= barrier.gamma:
            return Outside(weights)
        low, high = floats(box).T
        return self._solve(box, self._envelopes(low, high, "band"))

    def _envelopes(self, low: Array, high: Array, shape: Shape) -> list[Envelope | None] | None:
        envelopes: list[Envelope | None] = []
        for term, needed in zip(self.terms, self.needed, strict=True):
            envelope = exact_envelope(term, self.ellipsoid, low, high, shape, self.aim.slack) if needed else None
            if needed and envelope is None:
                self.undefined = term
                return None
            envelopes.append(envelope)
        return envelopes

    def _solve(
        self, box: Box, envelopes: Sequence[Envelope | None] | None, plants: Sequence[Plants] = ()
    ) -> Solved | None:
        if envelopes is None:
            return None
        low, high = floats(box).T
        cut = [i for i, ends in enumerate(box) if ends != self.box[i]]
        if not plants:
            center, fits = self.ellipsoid.center, float_fits(self.terms, envelopes)
            spread = np.diag([1, *(high - low) / 2, *(fit.radius for fit in fits)])
            spread[1 : 1 + len(center), 0] = (high + low) / 2 - center
            if not cut:
                spread[1 : 1 + len(center), 1 : 1 + len(center)] = self.ellipsoid.factor
            plants = self.plants_near(feature_map(self.terms, fits, center) @ spread)
        return self.solver.solve(low, high, cut, envelopes, plants)

    def _halves(self, node: _Node) -> tuple[Box, Box]:
        """Cut the variable that is to blame for most of the loss."""
        widths = np.diff(floats(node.box))[:, 0] / np.diff(floats(self.box))[:, 0]
        blame = 1e-12 * widths
        if isinstance(node.content, Solved):
            losses = node.content.losses
            for term, loss in zip(self.terms, losses, strict=False):
                own = list(term.variables)
                blame[own] += loss * widths[own] / widths[own].sum()
            blame += losses[len(self.terms) :].sum() * widths / len(widths)
        i, box = int(blame.argmax()), node.box
        middle = self._cut(i, *box[i])
        return (*box[:i], (box[i][0], middle), *box[i + 1 :]), (*box[:i], (middle, box[i][1]), *box[i + 1 :])

    def _cut(self, variable: int, low: Fraction, high: Fraction) -> Fraction:
        return (low + high) / 2


def _best_c(node: _Node) -> float:
    return min(node.own_c, max(map(_best_c, node.children), default=np.inf))


def _cells(node: _Node, c: float) -> Iterator[Solved | Outside | Split]:
    """The smallest tree that proves `c`."""
    if node.content is not None and node.own_c <= c:
        yield node.content
        return
    lower, upper = node.children
    variable = next(i for i, ends in enumerate(lower.box) if ends != upper.box[i])
    yield Split(variable, lower.box[variable][1])
    yield from _cells(lower, c)
    yield from _cells(upper, c)
