"""For each row, parameters that are proved to explain the whole log; or a refusal that says why there are none."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import compress

import numpy as np

from ddcbc_verify.core.equations import Row
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Vector, exact
from ddcbc_verify.identification.consistency import (
    LARGEST,
    Identified,
    contradiction,
    files_of,
    lack_of_room,
    refuse_poor,
    unexplained_states,
)
from ddcbc_verify.identification.dependence import NEARLY
from ddcbc_verify.identification.explanation import misfits
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.identification.rms_bounds import rms_contradiction, roomiest_fit
from ddcbc_verify.identification.tables import Tables, snapped, tabulate
from ddcbc_verify.numerics.evaluate import Array


def require_excitation(tables: Tables) -> None:
    """Looks closely only at the rows whose regressors are nearly dependent, or of an extreme size."""
    problem, (_, steps, size) = tables.problem, tables.features.shape
    doubtful = ~(np.abs(tables.values).max(axis=(1, 2)) <= LARGEST) | (tables.units < 1 / LARGEST).any(axis=1)
    if steps < size:
        doubtful[:] = True
    elif size and not doubtful.any():
        triangles = np.linalg.qr(tables.features / tables.units[:, None], mode="r")
        lengths = np.maximum(np.linalg.norm(triangles, axis=1, keepdims=True), 1)
        doubtful = np.linalg.svd(triangles / lengths, compute_uv=False)[:, -1] < NEARLY
    rows = {id(problem.rows[state]): state for state in compress(tables.states, doubtful)}
    for state in rows.values():
        refuse_poor(Regression(problem, tables.log, states=[state], anchored=True))
    if not np.isfinite(tables.errors).all():
        i, step, _ = np.argwhere(~np.isfinite(tables.errors))[0]
        raise InvalidInput(
            f"{tables.log.locate(step)}: a term in the row of {problem.states[tables.states[i]]} is undefined here"
        )


def admitted_plants(tables: Tables, guesses: Array, from_rounding: bool) -> list[Vector]:
    """`guesses` in short decimals, and where one does not explain the log, the best that there is."""
    plants = _shortened(tables, guesses)
    for misfit in misfits(tables, plants.copy()):
        (alone,) = tabulate(tables.problem, tables.log, [misfit.state])
        plants[tables.states.index(misfit.state)] = _searched(alone, from_rounding)
    return plants


def _searched(tables: Tables, from_rounding: bool) -> Vector:
    problem, log = tables.problem, tables.log
    regression = Regression(problem, log, states=tables.states, anchored=True)
    best = roomiest_fit(regression, 0) if problem.rms else regression.tightest_fit(0)
    for plant in _roundings(tables, best):
        if not any(misfits(tables, [plant])):
            return plant
    if problem.rms:
        raise InvalidInput(rms_contradiction(regression, 0, best))
    if unexplained_states(regression, best[None]):
        raise InvalidInput(contradiction(regression, [0], from_rounding))
    advice = lack_of_room(Identified(regression, best[None])) or "the noise bound leaves no room; raise it"
    raise InvalidInput(f"{files_of(log)}: no plant was found that explains the log exactly: {advice}")


def _roundings(tables: Tables, plant: Array) -> Iterator[Vector]:
    """Where the bound leaves no room, only short decimals can be exactly right."""
    row = tables.problem.rows[tables.states[0]]
    yield from _shortened(tables, plant[None])
    yield _clipped(row, plant)
    for share in (1e2, 1e6):
        yield _clipped(row, snapped(plant, share * tables.roundoff(plant[None]).max() / tables.units[0]))


def _shortened(tables: Tables, plants: Array) -> list[Vector]:
    problem, misses = tables.problem, tables.residuals(plants)
    if problem.rms:
        rooms = [float(problem.rms[state].log) for state in tables.states] - np.sqrt(np.mean(misses**2, axis=1))
    else:
        rooms = [float(problem.noise[state]) for state in tables.states] - np.abs(misses).max(axis=1)
    short = snapped(plants, rooms[:, None] / tables.units / (20 * tables.size + 1))
    return [_clipped(problem.rows[state], plant) for state, plant in zip(tables.states, short, strict=True)]


def _clipped(row: Row, plant: Array) -> Vector:
    def clip(value: Fraction, low: Fraction | None, high: Fraction | None) -> Fraction:
        return low if low is not None and value < low else high if high is not None and value > high else value

    return tuple(clip(exact(value), *parameter.bounds) for value, parameter in zip(plant, row.parameters, strict=True))
