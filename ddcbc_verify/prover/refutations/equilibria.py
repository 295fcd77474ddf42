"""The search for a start outside the target at which a closed loop can rest for ever."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy

from ddcbc_verify.checker.intervals import Undefined
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.prover.plant_set import Plants
from ddcbc_verify.prover.refutations.replay import Scenario, confirm_rest
from ddcbc_verify.prover.refutations.starts import Starts

_SOLVED_UP_TO = 30
"""States."""


@dataclass(frozen=True)
class Rest:
    """With a steady `noise`, which is rounded, `plant` stays at `point`."""

    point: Vector
    noise: Vector
    plant: Matrix | None


def find_rest(plants: Plants, controller: Controller) -> Rest | None:
    problem = plants.problem
    middles = [tuple((signal.low + signal.high) / 2 for signal in problem.disturbances)] * 2
    for number in range(len(problem.initial_sets) if problem.reach else 0):
        starts = Starts(problem, number)
        for plant in (admitted for guess in plants.nominal for admitted in plants.confirmed(guess)):
            loop = Simulator(problem, controller, plant_trees(problem, plant))
            for start in dict.fromkeys(_candidates(loop, starts)):
                with suppress(Undefined, OverflowError):
                    if found := confirm_rest(problem, controller, Scenario(start, [], plant, number, middles)):
                        return Rest(*found, plant)
    return None


def _candidates(loop: Simulator, starts: Starts) -> Iterator[Vector]:
    """Without noise, only simple numbers can be exactly at rest."""
    count = len(loop.problem.states)
    bounds = np.array([rms.running for rms in loop.problem.rms] or loop.problem.noise, float)
    for point in starts.scattered(8):

        def drift(states: Array, point: Array = point) -> Array:
            at, _ = loop.begin(np.append(states, point[count:])[None], 0, 0)
            return np.asarray(np.nan_to_num(loop.plant(at)[0] - (0 if loop.problem.continuous else states), nan=1e9))

        found = [point]
        if count <= _SOLVED_UP_TO:
            root = scipy.optimize.least_squares(
                drift, point[:count], x_scale=starts.scale[:count], max_nfev=30, gtol=1e-14
            ).x
            # Noise can hold the plant a little way off the root.
            shares = 0.9 * bounds / np.maximum(np.abs(drift(point[:count])), 1e-300)
            for states in (root, root + min(shares.min(), 1) * (point[:count] - root)):
                found.append(starts.moved_in(np.append(states, point[count:])[None])[0])
        for near in found:
            if (np.abs(drift(near[:count])) <= bounds + 1e-6 * starts.scale[:count]).all():
                simple = tuple(Fraction(value).limit_denominator(1000) for value in np.nan_to_num(near))
                yield from (simple, *starts.exact(near))
