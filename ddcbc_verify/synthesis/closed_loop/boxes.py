"""Invariant boxes, with some sides open, for loops that drift away from what is forbidden or have no single rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.synthesis.closed_loop.areas import Entry, Random, finite
from ddcbc_verify.synthesis.closed_loop.claims import Timing, proposal
from ddcbc_verify.synthesis.closed_loop.loop import Loop
from ddcbc_verify.synthesis.closed_loop.survey import Survey
from ddcbc_verify.synthesis.proposals import Proposal

_ROUNDS, _PATIENCE = 60, 25
_SAMPLES = 1500
_MOST_BASES = 5
_SPARE = 1e-3
"""Of the scale, between the box and what it has to hold."""


@dataclass(frozen=True, eq=False)
class _Box:
    """−bounds[0] ≤ rows·z ≤ bounds[1]. An open side is sampled at all distances, in `units`."""

    loop: Loop
    rows: Array
    bounds: Array
    middle: Array
    units: Array

    def draw(self, count: int, random: Random) -> Array:
        shape, (low, high) = (count, len(self.rows)), self.bounds * [[-1], [1]]
        far = self.units * 10 ** random.uniform(-2, 3, (count, 1)) * random.uniform(size=shape)
        inner = np.clip(self.middle, low, high)
        ends = np.where(np.isfinite(low), low, inner - far), np.where(np.isfinite(high), high, inner + far)
        shares = random.uniform(size=shape)
        shares = np.where(random.uniform(size=shape) < random.uniform(0.3, 1.3, (count, 1)), shares.round(), shares)
        kept = np.linalg.solve(self.rows, (ends[0] + shares * (ends[1] - ends[0])).T).T
        points = self.loop.points(np.clip(kept, *self.loop.box) if self._is_upright else kept)
        return np.where(self.loop.ended(points)[:, None], np.nan, points)

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array:
        return self.draw(len(points), random)

    def needed(self, points: Array) -> Array:
        """The bounds that hold these points."""
        values = points[:, self.loop.kept] @ self.rows.T
        return np.array([(-values).max(axis=0, initial=-np.inf), values.max(axis=0, initial=-np.inf)])

    @property
    def _is_upright(self) -> bool:
        return np.count_nonzero(self.rows) == len(self.rows)


def box_claims(survey: Survey) -> Iterator[Proposal]:
    loop = survey.loop
    if loop.problem.reach:
        return
    openings = [start.piece() for start in survey.starts if survey.entries[0].stepped]
    for rows in _bases(survey):
        if (box := _invariant(survey, np.array(rows, float))) is None:
            continue
        faces = []
        for row, ends, unit in zip(rows, box.bounds.T, box.units, strict=True):
            line = Poly.linear([loop.names[i] for i in loop.kept], row)
            for sign, end in zip((-1, 1), ends, strict=True):
                faces += [line * sign - within(end, 1e-4 * _SPARE * unit)] if np.isfinite(end) else []
        pieces = [(*faces, *loop.clamps), *openings]
        yield proposal(loop, pieces, Timing(), {k: [0] for k in range(len(pieces))})


def _bases(survey: Survey) -> list[list[list[Fraction]]]:
    """The axes; the axes with one of them turned to an oblique limit; and the modes of the linear part."""
    loop, scale = survey.loop, survey.scale
    axes = [[Fraction(i == j) for j in loop.kept] for i in loop.kept]
    bases = [axes]
    for face in (face for part in loop.forbidden for face in part.faces if face.degree == 1):
        normal = [Fraction(face.get((loop.names[i],), 0)) for i in loop.kept]
        if sum(map(bool, normal)) > 1 and len(bases) < _MOST_BASES:
            turned = int(np.argmax(np.abs(np.array(normal, float)) * scale))
            bases.append([normal if k == turned else axis for k, axis in enumerate(axes)])
    slopes = survey.linear.step[:, 1 : 1 + len(scale)] * scale / scale[:, None]
    if np.isfinite(slopes).all():
        modes = np.linalg.eig(slopes.T)[1].T
        if np.isrealobj(modes) and np.linalg.cond(modes) < 1e4 and (np.abs(modes) > 1e-6).sum() > len(scale):
            modes = np.where(np.abs(modes) > 1e-6, modes / scale, 0)
            bases.append([[rounded(float(v), 5) for v in mode / mode[np.abs(mode * scale).argmax()]] for mode in modes])
    return bases


def _invariant(survey: Survey, rows: Array) -> _Box | None:
    """Each side is pushed out to where steps land, ever more boldly, and given up if that does not end."""
    loop, random = survey.loop, np.random.default_rng(3)
    values = survey.first[:, loop.kept] @ rows.T
    units = np.ptp(finite(survey.runs[:3].reshape(-1, len(loop.names)))[:, loop.kept] @ rows.T, axis=0)
    units = np.where(units > 0, units, np.abs(rows) @ survey.scale)
    box = _Box(loop, rows, np.zeros((2, len(rows))), values.mean(axis=0), units)
    box.bounds[:] = np.max([box.needed(entry.draw(_SAMPLES, random)) for entry in survey.entries], axis=0)
    box.bounds[:] += _SPARE * units * (1 + 30 * any(start.region.curved for start in survey.starts))
    for start in survey.starts:
        low, high = np.zeros((2, len(loop.names)))
        low[loop.states], high[loop.states] = start.low[loop.states], start.high[loop.states]
        for end, sign in ((low, -1), (high, 1)):
            outward = (rows * sign)[:, np.isinf(end[loop.kept])]
            box.bounds[0, (outward < 0).any(axis=1)] = box.bounds[1, (outward > 0).any(axis=1)] = np.inf
    pushes = np.zeros_like(box.bounds)
    for _ in range(_ROUNDS):
        if loop.broken(box.draw(_SAMPLES, random)).any():
            return None
        excess = box.needed(Entry(loop, box, stepped=True).draw(_SAMPLES, random)) - box.bounds
        if not (short := excess > 1e-12 * units).any():
            return box
        pushes += short
        box.bounds[short] += (excess * 1.2**pushes + _SPARE * units)[short]
        box.bounds[(pushes > _PATIENCE) | (box.bounds > np.abs(box.middle) + 1e6 * units)] = np.inf
    return None
