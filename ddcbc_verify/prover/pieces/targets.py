"""Which of a task's targets suit a point, and which faces part them."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ddcbc_verify.checker.pieces.tasks import Task
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces.points import TOLERANCE, Slacks, Values

_Key = frozenset[tuple[tuple[str, ...], object]]


class Targets:
    def __init__(self, task: Task, pieces: Sequence[int]) -> None:
        self.task, self.pieces = task, pieces

    @cached_property
    def _breaches(self) -> tuple[Slacks, list[int], list[int]]:
        """The facts of every target's breaches, where each breach's begin, and the target of each."""
        breaches = [(k, part) for k, piece in enumerate(self.pieces) for part in self.task.breaches(piece)]
        starts = np.cumsum([0, *(len(breach) for _, breach in breaches)])[:-1].tolist()
        return Slacks([fact for _, breach in breaches for fact in breach]), starts, [k for k, _ in breaches]

    def nearness(self, values: Values) -> Array:
        """For each target, how far the point is within its nearest breach."""
        slacks, starts, owners = self._breaches
        nearness = np.full(len(self.pieces), -np.inf)
        if starts:
            np.maximum.at(nearness, owners, np.minimum.reduceat(slacks(values), starts))
        return nearness

    @cached_property
    def border(self) -> "tuple[Poly, Targets, Targets] | None":
        """A face along which targets touch, the targets left where it is positive, and those where it is not."""
        if self.task.flow is not None or len(self.pieces) == 1:
            return None
        faces = {piece: {_key(breach[0].form) for breach in self.task.breaches(piece)} for piece in self.pieces}
        faces = {piece: {key for key in keys if _key(-Poly(key)) not in keys} for piece, keys in faces.items()}
        counts = Counter(key for piece in self.pieces for key in sorted(faces[piece], key=sorted))
        best = max(counts, key=lambda key: counts[key] * counts[_key(-Poly(key))], default=None)
        if best is None or not counts[opposite := _key(-Poly(best))]:
            return None
        above, below = ([piece for piece in self.pieces if key not in faces[piece]] for key in (best, opposite))
        if not (above and below):
            return None
        return Poly(sorted(best)).converted(fraction), Targets(self.task, above), Targets(self.task, below)

    def parting(self, points: Sequence[Values], piece: int, roomy: bool) -> Poly | None:
        """Part the last point from the others along a face of `piece`, halfway between that point and the face."""
        *others, last = points
        faces = [breach[0] for breach in self.task.breaches(piece)]
        slacks = Slacks([face._replace(relation=">") for face in faces])
        here, there = slacks(last), np.max([slacks(values) for values in others], axis=0)
        gaps = np.where((here <= TOLERANCE) & (there > here + TOLERANCE), there, -np.inf)
        if not np.isfinite(gaps).any():
            return None
        form = faces[int(gaps.argmax())].form.converted(fraction)
        near, far = last.of(form), max(values.of(form) for values in others)
        return form - (rounded(near / 2 * roomy, 2) if far > 0 else within((near + far) / 2, (far - near) / 10))


def _key(form: Poly) -> _Key:
    return frozenset(form.items())
