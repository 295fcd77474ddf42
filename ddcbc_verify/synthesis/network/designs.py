"""The local barriers and laws. Subsystems tend to be alike, so each starts from a design that suited another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.pieces import PiecewiseClaim
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.network.parts import Part
from ddcbc_verify.synthesis.quadratic.claims import claims_of
from ddcbc_verify.synthesis.quadratic.design import Solved, Task
from ddcbc_verify.synthesis.quadratic.method import task_for
from ddcbc_verify.synthesis.quadratic.search import Search
from ddcbc_verify.synthesis.quadratic.usage import measured

_SEARCH_WORK = 0.8
_KEPT_DESIGNS = 2
_GROWTH = 1.15


@dataclass(frozen=True)
class Local:
    """`claims` are none where the subsystem failed. `reach` is the box of its best design, if it had any."""

    claims: tuple[PiecewiseClaim, ...]
    score: float = math.inf
    reach: tuple[Array, Array] | None = None


def designed(parts: Sequence[Part], *, tight: bool = False, patience: float = math.inf) -> list[Local]:
    """As large as their limits allow, or else `tight`. It ends early once more than `patience` of them have failed."""
    earlier: dict[tuple[int, ...], list[Solved]] = {}
    found: list[Local] = []
    with np.errstate(all="ignore"):
        for part in parts:
            task = task_for(Estimate(part.problem, None, part.fits))
            found.append(_local(task, earlier.setdefault(_shape(task), []), tight) if task else Local(()))
            if (patience := patience - (not found[-1].claims)) < 0:
                break
    return found


def _shape(task: Task) -> tuple[int, ...]:
    problem = task.plant.problem
    return len(problem.states), len(problem.inputs), len(problem.past), problem.size, len(task.plant.terms)


def _local(task: Task, earlier: list[Solved], tight: bool) -> Local:
    for known in earlier:
        base = measured(replace(known, task=task), np.zeros(len(task.plant.inputs)))
        design = Search().solve(base, replace(known.choices, growth=_GROWTH), enlarge=not tight)
        if design and design.score < 1 and (claims := tuple(claims_of(design))):
            return _described(design, claims)
    design = Search(_SEARCH_WORK, goal=1e-3 if tight else 0.9).best(task)
    if design is None:
        return Local(())
    for final in ([design] if tight else Search().finished(design)) if design.score < 1 else ():
        if claims := tuple(claims_of(final)):
            earlier[:] = [final, *earlier][:_KEPT_DESIGNS]
            return _described(final, claims)
    return _described(design, ())


def _described(design: Solved, claims: tuple[PiecewiseClaim, ...]) -> Local:
    return Local(claims, design.score, (design.center - design.extent, design.center + design.extent))
