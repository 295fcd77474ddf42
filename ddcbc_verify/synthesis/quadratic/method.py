"""The method `quadratic`: for ever if it can be, with the domain kept if it can be, and else for as long as it can."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.prover.pieces import Effort
from ddcbc_verify.synthesis.proposals import Goal, Proposal
from ddcbc_verify.synthesis.quadratic.claims import claims_of, horizon_of
from ddcbc_verify.synthesis.quadratic.design import Design, Solved, Task
from ddcbc_verify.synthesis.quadratic.guess import natural_scale
from ddcbc_verify.synthesis.quadratic.plant import Plant
from ddcbc_verify.synthesis.quadratic.remarks import shortfall
from ddcbc_verify.synthesis.quadratic.search import GOOD_ENOUGH, Search, work_of
from ddcbc_verify.synthesis.quadratic.sets import Sets

MAX_ORDER = 30
"""Of states and past values. The program grows with the fourth power of their number."""
_FIRST_HORIZON, _HORIZON_TRIALS = 16, 6
_FEWEST_PROGRAMS = 10
_NEAR_MISS = 1.3
_EFFORT_FOR_TERMS = 1000


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem = goal.problem
    if problem.continuous or goal.controller is not None or not problem.inputs:
        return
    if (order := len(problem.states) + len(problem.past)) > MAX_ORDER:
        if not goal.remarks:  # else the method for networks has said more
            goal.remarks.append(f"One barrier is sought for up to {MAX_ORDER} states and past values, not {order}.")
        return
    if (task := task_for(goal.estimate)) is None:
        goal.remarks.append("The initial set must bound every state, and every input and past value that it names.")
        return
    goal.progress("searching for a quadratic barrier")
    design, estimate = best_design(
        task, goal.estimate, Search(max(1.0 if goal.quick else 2.0, _FEWEST_PROGRAMS * work_of(task)))
    )
    yield from _proposals(design, estimate, goal)
    if problem.domain is not None:
        task = replace(task, sets=Sets(task.plant, keeps_domain=False))
        yield from _proposals(*best_design(task, goal.estimate, Search(1.0)), goal)
    if not goal.quick and (design is None or design.score >= 1):
        goal.remarks.extend(shortfall(design.task if design else task, design))
    if problem.reach is None and not (goal.quick and goal.horizon == INFINITE):
        asked = 1 if goal.horizon == INFINITE else int(goal.horizon)
        for finite in _finite_designs(replace(design.task, sets=task.sets) if design else task, asked, goal.quick):
            yield from _proposals(finite, estimate, goal)


def utilisation(estimate: Estimate, work: float = 0.3) -> float:
    """The share of its limits that the best design needs for ever, as far as `work` rough seconds can tell.

    Below 1 a proof should follow. It is infinite where no design is found, and 0 where there are no limits.
    """
    with np.errstate(all="ignore"):
        task = task_for(estimate)
        design = Search(work, goal=1e-3).best(task) if task else None
    return design.score if design else math.inf


def task_for(estimate: Estimate) -> Task | None:
    """`None` where a start is unbounded."""
    plant = Plant.of(estimate.problem, estimate.fits)
    sets = Sets(plant)
    bounded = all(np.isfinite(start.middle).all() and np.isfinite(start.half_widths).all() for start in sets.starts)
    return Task(plant, sets, natural_scale(plant, sets)) if bounded else None


def best_design(task: Task, estimate: Estimate, search: Search) -> tuple[Solved | None, Estimate]:
    """With the estimate that it rests on. Under a bound on the peak, the fits are turned to suit the set."""
    if not task.plant.errors or task.plant.problem.rms:
        return search.best(task), estimate
    design = Search(work_of(task)).best(task)
    if design and design.score < GOOD_ENOUGH:
        return design, estimate
    near = design or Search(0).best(replace(task, plant=replace(task.plant, errors=())))
    for _ in range(2):
        if near is None:
            break
        refitted = estimate.refitted(_border(near))
        again = search.best(replace(task, plant=Plant.of(refitted.problem, refitted.fits)), near)
        if again and (design is None or again.score < design.score):
            design, estimate = again, refitted
        near = again if again and 1 <= again.score < _NEAR_MISS else None
        search.work = max(search.work, 3 * work_of(task))
    return design, estimate


def _border(design: Design) -> np.ndarray:
    """Points of the set, drawn in to the limits."""
    plant, random = design.task.plant, np.random.default_rng(0)
    directions = random.normal(size=(200, len(design.center)))
    directions /= np.linalg.norm(directions[:, : len(design.root)], axis=1)[:, None] * max(design.utilisation, 1)
    points = design.center + directions @ design.factor.T + plant.spread * random.choice([-1, 1], directions.shape)
    return np.asarray(np.clip(points, *design.task.sets.box))


def _proposals(design: Solved | None, estimate: Estimate, goal: Goal) -> Iterator[Proposal]:
    if design is not None and design.score < 1:
        for final in [design] if goal.quick else Search().finished(design):
            figures = (
                {"share of the limits needed": round(float(design.utilisation), 3)} if design.used("limit") else {}
            )
            for claim in claims_of(final):
                # One program for each face should do; where it does not, the next candidate is the better bet.
                faces = len(claim.pieces) * (len(final.usage) + len(final.center))
                effort = Effort(100 + 6 * faces + _EFFORT_FOR_TERMS * bool(final.task.plant.terms))
                yield Proposal(claim, estimate, effort, figures=figures)


def _finite_designs(task: Task, asked: int, quick: bool) -> list[Solved]:
    """The longest two, by bisection on the horizon."""
    found: list[Solved] = []
    steps, reached, missed, work = float(asked if asked > 1 else _FIRST_HORIZON), 0.0, math.inf, 1.0
    for _ in range(1 if quick else _HORIZON_TRIALS):
        search = Search(0.4, goal=0.9)
        design = search.best(replace(task, steps=steps))
        if design and design.score < 1:
            found.insert(0, design)
            reached = max(steps, horizon_of(design))
        else:
            missed = steps
        if (work := work - 0.4 + search.work) <= 0 or missed <= 1.2 * reached + 1 or reached >= MAX_HORIZON / 100:
            break
        steps = math.ceil(10 * reached if missed == math.inf else math.sqrt(reached * missed) or missed / 8)
    return found[:2]
