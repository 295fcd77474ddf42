"""A simulated experiment on a case's model."""

from __future__ import annotations  # naming numpy.random would import it

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.case.entry import Entry
from ddcbc_verify.case.outline import MAX_SEED
from ddcbc_verify.case.sampling import body_of, start_body
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import CLOCK_HEADINGS, RUN_HEADINGS, Table, bare
from ddcbc_verify.numerics.evaluate import Array, evaluate, evaluate_all

MAX_STEPS = 100_000
MAX_VALUES = 20_000_000
DEFAULT_STEPS = 10
STEPS_PER_TERM = 5
REACH = 2.0
"""A run ends when a state is further outside its range than this many times the range's width."""
FAR = 1000
STRIDE = 0.1
"""Without a period, a step lasts about as long as the fastest state takes to cross this share of its range."""
ATTEMPTS = 20
NOISE_SHARE = Fraction(999, 1000)
"""Of the bound; the rest is left for the simulation's own rounding."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each run has a row for each sample: the logged signals and, in continuous time, then the states' derivatives."""

    runs: Sequence[Array]
    period: float | None

    def as_table(self) -> Table:
        """The table that reading `as_csv` gives."""
        values = np.concatenate(self.runs)
        labels = np.repeat(np.arange(1.0, len(self.runs) + 1), [len(run) for run in self.runs])
        steps: Array = np.concatenate([np.arange(len(run), dtype=float) for run in self.runs])
        times = steps * self.period if self.period else None
        return Table("the simulated log", values, np.arange(2, len(values) + 2), times=times, runs=labels)

    def as_csv(self, reading: Reading) -> str:
        """Under the headings that the case reads, after a column that numbers the runs and one of steps or times."""
        reading = with_rates(reading)
        taken = {bare(heading) for heading in (*reading.columns, reading.time or "")}
        run = next((name for name in RUN_HEADINGS if name not in taken), "run_")
        clocks = ("time" if self.period else "step", *CLOCK_HEADINGS)
        clock = reading.time or next((name for name in clocks if name not in taken), "step_")
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([run, clock, *reading.columns])
        for number, rows in enumerate(self.runs, 1):
            table = np.hstack([rows[:-1], rows[1:, : len(reading.states)]]) if reading.next_states else rows
            for index, row in enumerate(table.tolist()):
                writer.writerow([number, f"{index * self.period:.12g}" if self.period else index, *row])
        return text.getvalue()


def with_rates(reading: Reading) -> Reading:
    """In continuous time an experiment records derivatives. Without `data.rates`, that of x is headed dx."""
    if not reading.continuous or reading.rates:
        return reading
    taken, prefix = {bare(heading) for heading in (*reading.signals, reading.time or "")}, "d"
    names = reading.names[: len(reading.states)]
    while any(bare(prefix + name) in taken for name in names):
        prefix += "d"
    return replace(reading, rates=tuple(prefix + name for name in names), next_states=(), average=False)


def simulate(problem: Problem, plan: Mapping[str, Entry]) -> Experiment:
    """`steps`·`runs` steps in all. Further runs make up for any that end early."""
    steps = plan["steps"].whole(1, MAX_STEPS) if "steps" in plan else DEFAULT_STEPS
    unknowns = max(1, *(len(row.regressors) for row in problem.rows))
    enough = 1 if "steps" in plan else math.ceil(STEPS_PER_TERM * unknowns / steps)
    count = plan["runs"].whole(1, MAX_VALUES) if "runs" in plan else enough
    # The rows of a run that start no step: those before its past is known, and the last.
    spare = 0 if problem.continuous else 1 + max((value.lag for value in problem.past), default=0)
    most = MAX_VALUES // ((steps + spare) * problem.size)
    if count > most:
        raise plan.get("runs", plan.get("steps", Entry(""))).error(
            f"the log would pass the limit of {MAX_VALUES} values"
        )
    rig = _Rig(problem, np.random.default_rng(plan["seed"].whole(0, MAX_SEED) if "seed" in plan else 0))
    runs: list[Array] = []
    missing = steps * count
    for attempt in range(2 * ATTEMPTS):
        if attempt == ATTEMPTS:  # a plant that throws nearly every start far out can still be identified
            rig.reach *= FAR
        batch = rig.batch(steps + spare, count)
        for run in batch:
            if missing and len(run) > spare:
                runs.append(run[: missing + spare].copy())
                missing -= len(runs[-1]) - spare
        if not missing:
            return Experiment(runs, rig.period)
        yielded = sum(max(len(run) - spare, 0) for run in batch) / count
        count = min(math.ceil(1.2 * missing / max(yielded, 0.1)), most)
    raise InvalidInput(
        "the model cannot be simulated: from nearly every point of sets.state, its next step or a term of the "
        "dictionary is undefined, or lands far outside the set"
    )


class _Rig:
    """The model, with its starts, inputs, disturbances and noise drawn at random."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        if problem.model is None:
            raise InvalidInput("there is no 'model' to simulate")
        self.problem, self.model, self.random = problem, problem.model, random
        self.states, self.present = len(problem.states), len(problem.states) + len(problem.inputs)
        self.unseen = self.present + len(problem.past)
        self.starts, confined = start_body(problem)
        self.inputs = body_of(problem.input_set, problem.names, range(self.states, self.present), "sets.input")
        self.widths = self.starts.high - self.starts.low
        # The sets that stand in where the state set is open say little about how far a state may go.
        self.reach = (0.5 + np.where(confined, REACH, FAR * REACH)) * self.widths
        # Noise whose peak keeps both bounds on its rms keeps them on whatever part of it ends up in the log.
        peaks = [min(rms.log, rms.running) for rms in problem.rms] or problem.noise
        self.noise = float(NOISE_SHARE) * np.array(peaks, dtype=np.float64)
        self.period = float(problem.period) if problem.period else None

    def batch(self, length: int, count: int) -> list[Array]:
        """Runs side by side, each cut before its first row that is out of reach or has an undefined term."""
        problem, states = self.problem, self.states
        rows = self._excited(length, count)
        rates = np.full((length, count, states if problem.continuous else 0), np.nan)
        for step in range(length if problem.continuous else length - 1):
            noise = self.noise * self.random.uniform(-1, 1, (count, states))
            successors = evaluate_all(self.model, rows[step]) + noise
            if problem.continuous:
                rates[step] = successors
                if step + 1 == length:
                    break
                successors = self._flowed(rows[step], successors, noise)
            alive = self._in_reach(successors) & ~np.isnan(rows[step, :, 0])
            if not alive.any():
                break
            rows[step + 1, alive, :states] = successors[alive]
            for at, value in enumerate(problem.past, self.present):
                rows[step + 1, :, at] = rows[max(step + 1 - value.lag, 0), :, value.variable]
        rows, rates = rows[: step + 2], rates[: step + 2]
        usable = ~np.isnan(rows[:, :, 0]) & ~np.isnan(rates).any(axis=-1)
        for term in problem.dictionary:
            usable &= ~np.isnan(evaluate(term.tree, rows))
        logged = np.concatenate([rows[..., : self.present], rows[..., self.unseen :], rates], axis=-1)
        return [logged[:kept, lane] for lane, kept in enumerate(np.cumprod(usable, axis=0).sum(axis=0))]

    def _excited(self, length: int, count: int) -> Array:
        """ζ by step and run, with all that the plant does not decide. Each run starts at rest."""
        rows = np.full((length, count, self.problem.size), np.nan)
        rows[0, :, : self.states] = self.starts.draw(count, self.random)
        inputs = self.inputs.draw(length * count, self.random)
        rows[:, :, self.states : self.present] = inputs.reshape(length, count, self.present - self.states)
        rows[0, :, self.present : self.unseen] = rows[0][:, [value.variable for value in self.problem.past]]
        for at, signal in enumerate(self.problem.disturbances, self.unseen):
            rows[:, :, at] = self.random.uniform(float(signal.low), float(signal.high), (length, count))
        return rows

    def _in_reach(self, states: Array) -> NDArray[np.bool_]:
        return np.asarray((np.abs(states - (self.starts.low + self.starts.high) / 2) <= self.reach).all(axis=1))

    def _flowed(self, points: Array, rates: Array, noise: Array) -> Array:
        from ddcbc_verify.case.flow import flow  # SciPy is slow to load

        ends, live = np.full_like(rates, np.nan), ~np.isnan(np.hstack([points, rates])).any(axis=1)
        if live.any():
            if self.period is None:
                speed = np.median((np.abs(rates[live]) / np.where(self.widths > 0, self.widths, np.inf)).max(axis=1))
                self.period = float(rounded(STRIDE / float(speed), 1)) if speed else 1.0
            ends[live] = flow(self.model, points[live], noise[live], self.period, self.widths, self._in_reach)
        return ends
