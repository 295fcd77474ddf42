"""A simulated experiment on a case's model."""

from __future__ import annotations  # naming numpy.random would import it

import csv
import io
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from ddcbc_verify.case.entry import Entry
from ddcbc_verify.case.outline import MAX_SEED, Reading
from ddcbc_verify.case.sampling import Body, body_of
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.logs.table import CLOCK_HEADINGS, RUN_HEADINGS, Table, bare
from ddcbc_verify.numerics.evaluate import Array, evaluate_all

MAX_STEPS = 100_000
MAX_VALUES = 20_000_000
DEFAULT_STEPS = 10
STEPS_PER_TERM = 5
REACH = 2.0
"""A run ends when a state is further outside its range than this many times the range's width."""
ATTEMPTS = 20
NOISE_SHARE = Fraction(999, 1000)
"""Of the bound; the rest is left for the simulation's own rounding."""


def simulate(problem: Problem, plan: Mapping[str, Entry]) -> list[Array]:
    """Runs as rows of ζ, with `steps`·`runs` steps in all. Further runs make up for any that end early."""
    if problem.model is None:
        raise InvalidInput("there is no 'model' to simulate")
    steps = plan["steps"].whole(1, MAX_STEPS) if "steps" in plan else DEFAULT_STEPS
    enough = 1 if "steps" in plan else math.ceil(STEPS_PER_TERM * len(problem.features) / steps)
    count = plan["runs"].whole(1, MAX_VALUES) if "runs" in plan else enough
    most = MAX_VALUES // ((steps + 1) * problem.size)
    if count > most:
        raise plan.get("runs", plan.get("steps", Entry(""))).error(
            f"the log would pass the limit of {MAX_VALUES} values"
        )
    random = np.random.default_rng(plan["seed"].whole(0, MAX_SEED) if "seed" in plan else 0)
    states = len(problem.states)
    starts = body_of(problem.state_set, problem.initial_set, range(states), "sets.state")
    inputs = body_of(problem.input_set, problem.input_set, range(states, problem.size), "sets.input")
    runs: list[Array] = []
    missing = steps * count
    for _ in range(ATTEMPTS):
        batch = _batch(problem, problem.model, starts, inputs, (steps, count), random)
        for run in batch:
            if missing and len(run) > 1:
                runs.append(run[: missing + 1].copy())
                missing -= len(runs[-1]) - 1
        if not missing:
            return runs
        yielded = sum(max(len(run) - 1, 0) for run in batch) / count
        count = min(math.ceil(1.2 * missing / max(yielded, 0.1)), most)
    raise InvalidInput(
        "the model cannot be simulated: from nearly every point of sets.state, its next step or a term of the "
        "dictionary is undefined, or lands far outside the set"
    )


def _batch(
    problem: Problem,
    model: Sequence[Expression],
    starts: Body,
    inputs: Body,
    shape: tuple[int, int],
    random: np.random.Generator,
) -> list[Array]:
    """Runs side by side, each cut before its first row that is out of reach or has an undefined term."""
    (steps, count), states = shape, len(problem.states)
    rows = np.full((steps + 1, count, problem.size), np.nan)
    rows[0, :, :states] = starts.draw(count, random)
    rows[:, :, states:] = inputs.draw((steps + 1) * count, random).reshape(steps + 1, count, -1)
    noise = float(NOISE_SHARE) * np.array(problem.noise, dtype=np.float64)
    # The initial set, standing in where the state set is open, says little about how far a state may go.
    confined = np.array([None not in bounds for bounds in problem.state_set.bounds[:states]])
    reach = (0.5 + np.where(confined, REACH, 1000 * REACH)) * (starts.high - starts.low)
    for step in range(steps):
        successors = evaluate_all(model, rows[step]) + noise * random.uniform(-1, 1, (count, states))
        alive = (np.abs(successors - (starts.low + starts.high) / 2) <= reach).all(axis=1)
        alive &= ~np.isnan(rows[step, :, 0])
        if not alive.any():
            break
        rows[step + 1, alive, :states] = successors[alive]
    rows = rows[: step + 2]
    usable = ~np.isnan(rows[:, :, 0])
    for term in problem.dictionary:
        usable &= ~np.isnan(evaluate_all([term], rows)[..., 0])
    lengths = np.cumprod(usable, axis=0).sum(axis=0)
    return [rows[:length, lane] for lane, length in enumerate(lengths)]


def as_table(runs: Sequence[Array]) -> Table:
    """The table that reading `as_csv(runs)` gives."""
    values = np.concatenate(runs)
    labels = np.repeat(np.arange(1.0, len(runs) + 1), [len(run) for run in runs])
    return Table("the simulated log", values, np.arange(2, len(values) + 2), runs=labels)


def as_csv(runs: Sequence[Array], reading: Reading) -> str:
    """Under the headings that the case reads, after columns that number the runs and the steps."""
    taken = {bare(heading) for heading in (*reading.columns, reading.time or "")}
    run = next((name for name in RUN_HEADINGS if name not in taken), "run_")
    step = reading.time or next((name for name in ("step", *CLOCK_HEADINGS) if name not in taken), "step_")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([run, step, *reading.columns])
    for number, rows in enumerate(runs, 1):
        writer.writerows([number, index, *row] for index, row in enumerate(rows.tolist()))
    return text.getvalue()
