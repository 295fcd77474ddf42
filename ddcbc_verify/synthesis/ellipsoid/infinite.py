"""The search for an ellipsoid that the closed loop never leaves."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.ellipsoid.descent import Optimum, descend, optimise, tidy_rate
from ddcbc_verify.synthesis.ellipsoid.setup import Design, Setup, Task
from ddcbc_verify.synthesis.ellipsoid.starts import operating_points, tangent_setup

_TARGET_UTILISATION = 0.9
HOPELESS = 25
"""A utilisation, which is the square of how many times too wide an ellipsoid is."""
_WORK_WHEN_HOPELESS = 2


def invariant_designs(task: Task) -> Iterator[Design]:
    """The end of each descent, from the most promising start on. A utilisation below 1 is success."""
    for center in operating_points(task):
        linear = _linearised(tangent_setup(task, center))
        if linear is None:
            continue
        for shape in ("band", "sector") if task.boxed.any() else ("band",):
            starts = _starts(linear.design, replace(linear.design.setup, tangent=False, shape=shape))
            if task.boxed[task.states :].any():  # a snug box round an input is all that the safety filter would get
                starts = chain(sorted(islice(starts, 2), key=lambda start: start.utilisation), starts)
            for start in starts:
                yield (design := _settle(start).design)
                if task.work_left < 0:
                    return
                if min(design.utilisation, linear.utilisation) > HOPELESS:
                    task.work_left = min(task.work_left, _WORK_WHEN_HOPELESS)


def optimistic_designs(closest: Design) -> Iterator[Design]:
    """Designs that allow for ever less of the uncertainty. They may hold all the same, as cells can show."""
    design = closest
    for uncertainty_share in (0.8, 0.65, 0.5, 0.35, 0.2):
        if start := optimise(
            replace(design.setup, uncertainty_share=uncertainty_share), design.factor, design.utilisation
        ):
            design = descend(start, lambda _: False).design
            if design.utilisation < 1.05:
                yield design
        if design.setup.task.work_left < 0:
            return


def _settle(start: Optimum) -> Optimum:
    """Descends, and does so again where fresh bounds on the plants fit the new ellipsoid better."""
    best = descend(start, _has_margin)
    for _ in range(2):
        design = best.design
        if _has_margin(design):
            break
        setup = design.setup.with_plants_near(design.factor / math.sqrt(max(design.utilisation, 1)))
        if setup.plants[0] is design.setup.plants[0]:
            break
        again = optimise(setup, design.factor, design.utilisation)
        if again is None or again.utilisation > 0.99 * design.utilisation:
            break
        best = descend(again, _has_margin)
    return best


def _has_margin(design: Design) -> bool:
    return design.utilisation < _TARGET_UTILISATION


def _linearised(setup: Setup) -> Optimum | None:
    """The best of a few rates, going slower for as long as that pays."""
    geometry = setup.task.geometry
    factor, best = np.diag(np.sqrt(geometry.scale * np.maximum(geometry.half_widths, geometry.scale / 10))), None
    for slower in (1, 4, 16, 64, 256):
        found = optimise(
            replace(setup, rate=tidy_rate(1 - (1 - setup.rate) / slower)), factor, best.utilisation if best else 1
        )
        if best and (found is None or found.utilisation > 0.8 * best.utilisation):
            break
        if found:
            best, factor = found, found.design.factor
            if best.utilisation < 0.5:
                break
    return best


def _starts(linear: Design, setup: Setup) -> Iterator[Optimum]:
    """Boxes from snug around the linear design to as large as the limits allow."""
    tried: list[Array] = []
    for growth in (1.3, np.inf, 0.5):
        radii = np.where(setup.task.boxed, np.minimum(setup.radii, growth * linear.extent), setup.radii)
        if any(np.abs(np.log(radii / other)).max() < 0.3 for other in tried):
            continue
        if setup.task.work_left < 0:
            return
        tried.append(radii)
        start = replace(setup, radii=radii).with_plants_near(
            linear.factor * min(1.3, 1 / math.sqrt(linear.utilisation))
        )
        for slower in (1, 8):
            if found := optimise(replace(start, rate=tidy_rate(1 - (1 - start.rate) / slower)), linear.factor, 1):
                yield found
                break
