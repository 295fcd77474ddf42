"""Constraints that span subsystems, shared out so that the whole keeps them if each keeps its own part."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within

_HANDED_OUT = 0.98
"""Of the room. The rest keeps the sum of the parts off the constraint, as an unsafe set includes its border."""


def shared_out(problem: Problem, owner: Mapping[int, int], start: tuple[Array, Array]) -> Problem:
    """A stricter problem. `owner` has each variable's subsystem. Curved constraints stay as they are."""
    positions = {name: index for index, name in enumerate(problem.names)}

    def peak(face: Halfspace) -> float:
        return float(sum(max(float(weight) * end[index] for end in start) for index, weight in face.normal))

    def room(face: Halfspace) -> float:
        return float(face.limit) - peak(face)

    def parts(face: Halfspace) -> list[Halfspace]:
        """Each subsystem gets what its start needs, and an equal share of the room that is left."""
        normals = defaultdict(list)
        for index, weight in face.normal:
            normals[owner[index]].append((index, weight))
        if not 0 < (share := _HANDED_OUT * room(face) / max(len(normals), 1)) < np.inf:
            return [face]
        own = (Halfspace(tuple(normal), Fraction(0)) for normal in normals.values())
        return [replace(part, limit=within(peak(part) + share, share / 200, -1)) for part in own]

    def divided(region: Region) -> Region:
        spanning = (len({owner[index] for index, _ in face.normal}) > 1 for face in region.where)
        faces = (parts(face) if spans else [face] for face, spans in zip(region.where, spanning, strict=True))
        return replace(region, where=tuple(part for some in faces for part in some))

    unsafe, fences = [], []
    for region in problem.unsafe_sets:
        spans = len({owner[positions[name]] for name in region.named(problem.names)}) > 1
        outsides = [Halfspace(tuple((i, -a) for i, a in face.normal), -face.limit) for face in region.faces]
        if spans and (cleared := [face for face in outsides if room(face) > 0]):
            fences += parts(max(cleared, key=lambda face: room(face) / float(sum(abs(a) for _, a in face.normal))))
        else:
            unsafe.append(region)
    limits = divided(problem.state_set)
    return replace(
        problem,
        state_set=replace(limits, where=(*limits.where, *fences)),
        input_set=divided(problem.input_set),
        unsafe_sets=tuple(unsafe),
        domain=problem.domain and divided(problem.domain),
    )
