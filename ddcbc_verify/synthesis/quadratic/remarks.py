"""Why no design keeps the limits for ever: which limit binds, and what takes up the room."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.core.numbers import brief
from ddcbc_verify.synthesis.quadratic.design import Solved, Task
from ddcbc_verify.synthesis.quadratic.guess import guesses
from ddcbc_verify.synthesis.quadratic.search import Search

_WORK = 0.2
_NOTABLE = 0.85
"""A cause is named if the design needs less than this share of its room without it."""


def shortfall(task: Task, design: Solved | None) -> list[str]:
    if design is None and next(guesses(task), None) is None:
        target = " and the target" * (task.plant.problem.reach is not None)
        return [f"No operating point was found strictly inside the limits{target}, and clear of the unsafe sets."]
    scores = {cause: _score(eased, design) for cause, eased in _eased(task)}
    needed = design.score if design else math.inf
    causes = sorted(
        (cause for cause, score in scores.items() if score < max(_NOTABLE * needed, 1)), key=scores.__getitem__
    )
    effects = [f"{brief(scores[cause], 2)} without {cause}" for cause in causes]
    if design is None:
        remark = "No linear law was found that holds every admitted plant near an operating point within the limits."
        return [remark, *(f"One is found without {cause}." for cause in causes)]
    limit, share = max(
        ((limit, share) for limit, share in design.usage if limit.kind != "box"),
        key=lambda pair: pair[1],
        default=(None, 0),
    )
    if limit is None or share < 1:
        return ["The nonlinear terms are too strong on every ellipsoid that holds the initial set."]
    remark = f"To last for ever, the best ellipsoid needs {brief(share, 3)} times the room that {limit.name} leaves."
    return [remark, *[f"That factor would be about {', and '.join(effects)}."] * bool(effects)]


def _score(task: Task, design: Solved | None) -> float:
    search = Search(_WORK)
    if design is None:
        found = search.best(task)
    else:
        found = search.solve(replace(design, task=task), design.choices)
        found = found and search.descend(found)
    return found.score if found else math.inf


def _eased(task: Task) -> Iterator[tuple[str, Task]]:
    """The task without each thing that takes up room."""
    plant = task.plant
    changes = {
        "the noise": (plant.noise.any(), replace(plant, noise=0 * plant.noise)),
        "the model error that the log leaves": (bool(plant.errors), replace(plant, errors=())),
        "the disturbances": (plant.spread.any(), replace(plant, spread=0 * plant.spread)),
        "the inputs' tolerance": (plant.tolerance.any(), replace(plant, tolerance=0 * plant.tolerance)),
    }
    yield from ((cause, replace(task, plant=eased)) for cause, (present, eased) in changes.items() if present)
    if any(start.generators for start in task.sets.starts) or task.sets.starts[1:]:
        sets = copy.copy(task.sets)
        middle = np.mean([start.middle for start in sets.starts], axis=0)
        sets.starts = [replace(sets.starts[0], middle=middle, generators=[])]
        yield "the width of the initial set", replace(task, sets=sets)
