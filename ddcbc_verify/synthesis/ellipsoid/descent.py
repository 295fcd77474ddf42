"""Moves the centre, the box and the rate to lower the utilisation.

The program is linearised in them around its solution and solved once more with them as unknowns, within a trust
region. One such solve finds a direction in all of them at once, which a search over each in turn would miss.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.ellipsoid.program import Program
from ddcbc_verify.synthesis.ellipsoid.setup import Design, Setup

_DIFFERENCE = -1e-4
_CENTER_STRIDE, _RADIUS_STRIDE, _RATE_STRIDE = 0.15, 0.35, 0.8
_PRICE_OF_SLOWNESS = 0.002
"""Without it the rate creeps towards 1 for next to no gain, and leaves a sluggish controller."""
_MAX_MOVES, _STALL = 30, 4


@dataclass(frozen=True, eq=False)
class Optimum:
    design: Design
    program: Program
    cones: list[Cone]
    point: Array

    @property
    def utilisation(self) -> float:
        return self.design.utilisation


def optimise(setup: Setup, factor: Array, utilisation: float = 1) -> Optimum | None:
    """The best design for `setup`. `factor` and `utilisation` are guesses of its ellipsoid and utilisation."""
    best = None
    for _ in range(3):
        if setup.relaxation is None or not setup.task.geometry.allows(setup.center):
            break
        program = Program(setup, setup.relaxation, factor, utilisation)
        cones = program.cones(setup, setup.relaxation, np.eye(program.width))
        point = program.solve(cones)
        if point is None or (design := program.design(setup, point)) is None:
            break
        best = Optimum(design, program, cones, point)
        # A poor guess leaves the program badly scaled and its choice of summands wrong.
        if np.abs(np.log([*design.extent / program.scale, math.sqrt(design.utilisation / utilisation)])).max() < 2:
            break
        factor, utilisation = design.factor, design.utilisation
    return best


def descend(current: Optimum, good_enough: Callable[[Design], bool], patience: float = 0.03) -> Optimum:
    """Ends once a move promises, or several in a row bring, less than the share `patience` of what is left to gain."""
    trust, utilisations = 1.0, []
    for _ in range(_MAX_MOVES):
        utilisations.append(current.utilisation)
        least_gain = max(patience * abs(math.log(current.utilisation)), 0.002)
        if len(utilisations) > _STALL and math.log(utilisations[-1 - _STALL] / current.utilisation) < least_gain:
            break
        if good_enough(current.design) or trust < 0.02 or current.design.setup.task.work_left < 0:
            break
        proposal = _propose(current, trust)
        if proposal is None:
            trust /= 3
            continue
        setup, promise = proposal
        if promise < min(trust, 1) * least_gain:
            break
        trial = optimise(setup, current.design.factor, current.utilisation)
        gain = math.log(current.utilisation / trial.utilisation) if trial else -math.inf
        if trial and gain > 0:
            current = trial
        trust = min(2 * trust, 2) if gain > 0.6 * promise else trust if gain > 0.25 * promise else trust / 2.5
    return current


def tidy_rate(rate: float) -> float:
    return float(1 - rounded(1 - rate, 2)) if rate > 0.1 else float(rounded(max(rate, 1e-3), 2))


def _propose(current: Optimum, trust: float) -> tuple[Setup, float] | None:
    """A nearby setup, and the fall in the logarithm of the utilisation that the linearised program promises."""
    setup, program, point = current.design.setup, current.program, current.point[None]
    size, states = len(setup.center), setup.task.states
    assert setup.relaxation is not None
    boxed = setup.task.boxed
    strides = _CENTER_STRIDE * current.design.extent / math.sqrt(current.utilisation)

    def moved(step: Array) -> Setup:
        radii = setup.radii.copy()
        radii[boxed] *= np.exp(_RADIUS_STRIDE * step[size:-1])
        if setup.steps == np.inf:
            rate = 1 / (1 + (1 / setup.rate - 1) * math.exp(_RATE_STRIDE * step[-1]))
        else:
            rate = setup.rate * math.exp(-_RATE_STRIDE * step[-1] * setup.step_change / 2)
        center = setup.center + strides * step[:size]
        radii[~boxed] = setup.task.geometry.room(center)[~boxed]
        return replace(setup, center=center, radii=radii, rate=rate)

    here = program.cones(setup, setup.relaxation, point)
    count = size + int(boxed.sum()) + 1
    slopes = [np.zeros((count, *cone.values.shape[1:])) for cone in here]
    drifts = np.zeros((count, states))
    for k, step in enumerate(_DIFFERENCE * np.eye(count)):
        nearby = moved(step)
        if nearby.relaxation is not None:
            drifts[k] = (nearby.relaxation.successor[:, 0] - setup.relaxation.successor[:, 0]) / _DIFFERENCE
            for slope, before, after in zip(slopes, here, program.cones(nearby, nearby.relaxation, point), strict=True):
                slope[k] = (after.values[0] - before.values[0]) / _DIFFERENCE
    cones = [
        Cone(cone.kind, np.concatenate([cone.values, slope])) for cone, slope in zip(current.cones, slopes, strict=True)
    ]
    steps = np.eye(program.width + count)[:, program.width :]
    bounds = np.hstack([steps, -steps])
    bounds[0] = trust
    found = program.solve([*cones, Cone("nonnegative", bounds)], [*np.zeros(count - 1), -_PRICE_OF_SLOWNESS])
    if found is None:
        return None
    step = found[program.width :]
    promised = setup.relaxation.successor[:, 0] + step @ drifts
    target = _settled(moved(step), promised, drifts[:size] / strides[:, None], strides)
    return target, 1 - found[1] / current.point[1]


def _settled(setup: Setup, drift: Array, slopes: Array, strides: Array) -> Setup:
    """Equilibria lie on a curve, which a straight step leaves. This steers the centre back to the promised drift."""
    geometry, units = setup.task.geometry, strides[: setup.task.states]
    inverse = np.linalg.pinv((slopes * strides[:, None] / units).T, rcond=1e-6)
    for _ in range(2):
        room = geometry.room(setup.center)
        if (room <= 0).any():
            return setup
        setup = replace(setup, radii=np.minimum(setup.radii, room))
        if setup.relaxation is None:
            return setup
        correction = inverse @ ((drift - setup.relaxation.successor[:, 0]) / units)
        setup = replace(setup, center=setup.center + strides * correction / max(1, np.abs(correction).max()))
    return replace(setup, radii=np.minimum(setup.radii, geometry.room(setup.center)), rate=tidy_rate(setup.rate))
