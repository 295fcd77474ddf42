"""The search for the longest finite horizon."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.numerics.horizon import steps_below
from ddcbc_verify.synthesis.ellipsoid.descent import Optimum, descend, optimise, tidy_rate
from ddcbc_verify.synthesis.ellipsoid.setup import Design, Setup, Task
from ddcbc_verify.synthesis.ellipsoid.starts import tangent_setup

_MAX_ROUNDS = 12


def lasting(design: Design) -> float:
    """The real number of steps for which the design's levels hold."""
    return steps_below(design.eta, 1 / design.utilisation, design.setup.rate, design.c)


def finite_designs(task: Task, closest: Design | None) -> Iterator[Design]:
    """From the design that came closest to an infinite horizon, and from the middle of the initial set."""
    if closest is not None:
        setup = replace(closest.setup, steps=1 / closest.setup.step_change)
        if start := optimise(setup, closest.factor, closest.utilisation):
            yield _longest(start)
    if start := _cold_start(tangent_setup(task, task.geometry.middle)):
        yield _longest(start)


def _cold_start(linear: Setup) -> Optimum | None:
    """Some rate is always enough, as B may grow."""
    geometry, speed = linear.task.geometry, 1 - linear.rate
    reach = np.maximum(2 * geometry.half_widths, geometry.scale / 3)
    for radii in (linear.radii, np.where(linear.task.boxed, np.minimum(linear.radii, reach), linear.radii)):
        for growth in (4 * speed, 30 * speed, 3, 100):
            setup = replace(linear, tangent=False, radii=radii, rate=tidy_rate(1 + growth), steps=max(1, 0.3 / growth))
            if linear.task.work_left < 0:
                return None
            if found := optimise(setup.with_plants_near(np.diag(reach)), np.diag(reach)):
                return found
    return None


def _longest(current: Optimum) -> Design:
    """Lowering the utilisation at one horizon buys a longer one, which is then the horizon to lower it at."""
    best = current.design
    for _ in range(_MAX_ROUNDS):
        design = descend(current, lambda design: design.utilisation < 0.3, patience=0.05).design
        best = max(best, design, key=lambda design: (lasting(design), -design.utilisation))
        sought, reached = design.setup.steps, max(lasting(design), 1)
        if abs(reached - sought) < 0.01 * sought or reached == math.inf or design.setup.task.work_left < 0:
            break
        setup = replace(design.setup, steps=reached if design.utilisation < 1 else max(reached, sought / 8))
        following = optimise(setup.with_plants_near(design.factor / math.sqrt(design.utilisation)), design.factor)
        if following is None:
            break
        current = following
    return best
