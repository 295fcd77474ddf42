"""The method `invariant`: an ellipsoid that the closed loop never leaves, or else leaves as late as possible."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ddcbc_verify.core.numbers import brief, exact
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.ellipsoid.descent import optimise, tidy_rate
from ddcbc_verify.synthesis.ellipsoid.drafting import candidate_of
from ddcbc_verify.synthesis.ellipsoid.finite import finite_designs, lasting
from ddcbc_verify.synthesis.ellipsoid.infinite import HOPELESS, invariant_designs, optimistic_designs
from ddcbc_verify.synthesis.ellipsoid.riccati import riccati_designs
from ddcbc_verify.synthesis.ellipsoid.setup import Design, Task
from ddcbc_verify.synthesis.request import Request

_RICCATI_FROM, _PROGRAMS_UP_TO = 19, 30
"""Sizes of ζ. A semidefinite program is the stronger, but its cost grows as the sixth power."""
_CELLS_UP_TO, _MAX_CELLS = 6, 300
_MAX_CELL_PROGRAMS = 1600
"""With a noisy log, each cell takes linear programs for each entry of A."""
_WORK = 40
"""In the rough seconds of `Task.work_left`."""
_FEASIBLE = 0.997


def candidates(request: Request) -> Iterator[Candidate]:
    task = Task.from_log(request.problem, request.admitted, request.settings.solver)
    return barriers(task, request.progress, request.remarks, only_infinite=request.only_infinite)


def barriers(
    task: Task, progress: Callable[[str], None], remarks: list[str], *, only_infinite: bool = False
) -> Iterator[Candidate]:
    size = task.problem.size
    progress("searching for an invariant ellipsoid")
    task.work_left = _WORK / 8 if only_infinite else _WORK
    closest: Design | None = None
    searches = [riccati_designs(task)] * (size >= _RICCATI_FROM) + [invariant_designs(task)] * (size <= _PROGRAMS_UP_TO)
    for design in (design for search in searches for design in search):
        if design.utilisation < _FEASIBLE:
            yield candidate_of(design)
        if closest is None or design.utilisation < closest.utilisation:
            closest = design
    if closest is not None and closest.utilisation < HOPELESS and size <= _CELLS_UP_TO and not only_infinite:
        progress("trying tighter bounds, cell by cell")
        task.work_left = _WORK / 8
        yield from map(_by_cells, islice(optimistic_designs(closest), 3))
    task.work_left = _WORK / 8
    remarks.extend(_what_binds(task, closest))
    if only_infinite:
        return
    progress("searching for the longest finite horizon")
    task.work_left = _WORK / 2
    designs = [*riccati_designs(task, finite=True)] if size >= _RICCATI_FROM else []
    designs += finite_designs(task, closest) if size <= _PROGRAMS_UP_TO else []
    for design in sorted(designs, key=lasting, reverse=True):
        if lasting(design) > 1:
            yield candidate_of(design)


def _by_cells(design: Design) -> Candidate:
    """Asks only that no step leaves the ellipsoid: a lower rate says little more, and each cell can raise it."""
    candidate, step_change = candidate_of(design), design.setup.step_change
    rate = tidy_rate(max(1 - 4 * step_change, 0.1))
    programs = sum(part.programs for part in design.setup.plants)
    cells = min(_MAX_CELLS, _MAX_CELL_PROGRAMS // max(programs, 1))
    aim = replace(candidate.aim, eta=0.99, c=1 - rate - 1e-3 * step_change, cells=cells)
    return replace(candidate, draft=replace(candidate.draft, rate=exact(rate)), aim=aim)


def _what_binds(task: Task, closest: Design | None) -> Iterator[str]:
    if closest is None:
        yield (
            "No controller was found that makes a quadratic barrier fall for all the plants that the log admits. The "
            "inputs may not reach every unstable mode, or the log may leave the plant too uncertain."
        )
        return
    if closest.utilisation < 1:
        return
    setup, geometry, names = closest.setup, closest.setup.task.geometry, task.problem.names
    normals, limits = geometry.faces(setup.center, closest.factor)
    utilisations = np.linalg.norm(normals @ closest.factor, axis=1) ** 2 / (limits - normals @ setup.center) ** 2
    labels = [face.describe(names) for face in geometry.limits.region.faces]
    labels += [f"unsafe set {1 + task.problem.unsafe_sets.index(part.region)}" for part in geometry.unsafe]
    binding = [
        label
        for label, utilisation in zip(labels, utilisations, strict=True)
        if utilisation > 0.95 * closest.utilisation
    ]
    culprit = ", ".join(binding[:6]) or "the range in which the nonlinear terms are near enough to planes"
    yield (
        f"What binds an infinite horizon: {culprit}. The best ellipsoid found that holds the initial set and is never "
        f"left is {brief(math.sqrt(closest.utilisation), 3)} times too wide for that."
    )
    if task.problem.size <= _PROGRAMS_UP_TO:
        certain = replace(setup, plants=[replace(part, radii=0 * part.radii) for part in setup.plants])
        if (
            found := optimise(certain, closest.factor, closest.utilisation)
        ) and found.utilisation < 0.8 * closest.utilisation:
            yield "The log leaves the plant uncertain enough to matter: more steps from across the sets would help."
