"""Closed-loop trajectories of a result's controller."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.closed_loop import ClosedLoop, in_doubles, keeps_limits

MAX_STEPS = 1_000_000
MAX_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """`points[run, step]` is ζ, in the order of `names`. `barrier` and `safe` are indexed by run and step too.

    `safe` says that a point is in the state set, within the input limits and in no unsafe set. `plant` says in
    words what was simulated.
    """

    names: tuple[str, ...]
    points: NDArray[np.float64]
    barrier: NDArray[np.float64]
    safe: NDArray[np.bool_]
    plant: str

    def summary(self) -> str:
        runs, length = self.safe.shape
        outcome = "no run broke a limit"
        if broken := int((~self.safe).any(axis=1).sum()):
            outcome = f"{counted(broken, 'run')} broke a limit, the first at step {self.safe.all(axis=0).argmin()}"
        return (
            f"Simulated {counted(runs, 'run')} of {counted(length - 1, 'step')} on {self.plant}: {outcome}. "
            "A simulation is an illustration, not a proof."
        )

    def to_csv(self) -> str:
        """Columns `run`, `step`, the variables, `B` and `safe`. A heading that a variable has taken gains a `_`."""
        run, step, barrier, safe = map(self._heading, ("run", "step", "B", "safe"))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([run, step, *self.names, barrier, safe])
        for number, columns in enumerate(zip(self.points, self.barrier, self.safe, strict=True), start=1):
            rows = zip(*(column.tolist() for column in columns), strict=True)
            writer.writerows([number, k, *point, value, int(kept)] for k, (point, value, kept) in enumerate(rows))
        return text.getvalue()

    def _heading(self, word: str) -> str:
        return self._heading(f"{word}_") if word in self.names else word


@in_doubles()
def simulate(
    result: Result,
    *,
    steps: int | None = None,
    runs: int = 10,
    seed: int = 0,
    start: Mapping[str, float] | None = None,
) -> Simulation:
    """Run x⁺ = plant(x, u) + w, u⁺ = offset + K·F(x, u), with w uniform within the noise bound.

    The plant is the case's model or, without one, a plant that explains the log. `steps` defaults to the horizon,
    or to the time it takes to settle, up to 1000. `start` fixes variables by name, inside the initial set or not;
    the others are drawn from the initial set.
    """
    loop = ClosedLoop.of(result)
    if loop is None:
        missing = "controller" if result.claim is None else "model, and no plant fitted to its log"
        raise InvalidInput(f"there is nothing to simulate: this {result.verdict} result has no {missing}")
    problem = loop.problem
    steps = loop.natural_steps if steps is None else _whole("steps", steps, 0)
    runs, random = _whole("runs", runs, 1), np.random.default_rng(_whole("seed", seed, 0))
    if steps > MAX_STEPS or runs * (steps + 1) * problem.size > MAX_VALUES:
        raise InvalidInput(f"the simulation would pass the limit of {MAX_STEPS} steps or of {MAX_VALUES} values")
    region = _pinned(problem.start_set(loop.claim.center), problem.names, start or {})
    points = loop.run(loop.barrier.starts(region, runs, random), steps, random)
    return Simulation(problem.names, points, loop.barrier(points), keeps_limits(problem, points), loop.plant_name)


def _whole(name: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InvalidInput(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _pinned(region: Region, names: tuple[str, ...], start: Mapping[str, float]) -> Region:
    """`region` with the variables of `start` fixed, and without the constraints that they alone decide."""
    if not isinstance(start, Mapping):
        raise InvalidInput(f"start must map names to values, such as {{{names[0]!r}: 0.5}}")
    bounds = list(region.bounds)
    for name, given in start.items():
        if name not in names:
            raise InvalidInput(f"start: unknown variable {excerpt(str(name))}{near_miss(str(name), names)}")
        try:
            value = float(given)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            raise InvalidInput(f"start: {name} must be a finite number, not {excerpt(str(given))}")
        bounds[names.index(name)] = (exact(value), exact(value))
    where = tuple(face for face in region.where if any(names[index] not in start for index, _ in face.normal))
    return replace(region, bounds=tuple(bounds), where=where)
