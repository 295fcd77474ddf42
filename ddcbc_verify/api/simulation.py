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
from ddcbc_verify.numerics.closed_loop import in_doubles
from ddcbc_verify.outputs.illustration import Illustration

MAX_STEPS = 1_000_000
MAX_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """`points[run, step]` is ζ and the controller's memory, in the order of `names`.

    `barrier` and `safe` are indexed by run and step too.
    `safe` says that a point is in the state set, within the input limits and in no unsafe set. `plant` says in
    words what was simulated. `barrier` is B for one ellipsoid; for pieces, it is at most 0 on the certified set.
    In continuous time, `times` has the time of each point. Where runs may leave a domain, `ended` is true from the
    first point outside it on; the claim is silent there, `safe` stays true, and later points are NaN.
    """

    names: tuple[str, ...]
    points: NDArray[np.float64]
    barrier: NDArray[np.float64]
    safe: NDArray[np.bool_]
    plant: str
    times: NDArray[np.float64] | None = None
    ended: NDArray[np.bool_] | None = None

    def summary(self) -> str:
        runs, length = self.safe.shape
        outcome = "no run broke a limit"
        if broken := int((~self.safe).any(axis=1).sum()):
            first = self.safe.all(axis=0).argmin()
            when = f"step {first}" if self.times is None else f"time {self.times[first]:.6g}"
            outcome = f"{counted(broken, 'run')} broke a limit, the first at {when}"
        if self.ended is not None and self.ended.any():
            outcome += f", and {counted(int(self.ended[:, -1].sum()), 'run')} left the domain"
        span = f"of {counted(length - 1, 'step')}" if self.times is None else f"up to time {self.times[-1]:.6g}"
        return (
            f"Simulated {counted(runs, 'run')} {span} on {self.plant}: {outcome}. "
            "A simulation is an illustration, not a proof."
        )

    def to_csv(self) -> str:
        """Columns `run`, `step`, the variables, `B` and `safe`. A heading that a variable has taken gains a `_`.

        In continuous time, `time` stands for `step`. A run's rows stop where it leaves the domain.
        """
        run, step, barrier, safe = map(self._heading, ("run", "step" if self.times is None else "time", "B", "safe"))
        moments = range(self.safe.shape[1]) if self.times is None else [float(f"{t:.12g}") for t in self.times]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([run, step, *self.names, barrier, safe])
        for number, columns in enumerate(zip(self.points, self.barrier, self.safe, strict=True), start=1):
            length = None if self.ended is None else int((~self.ended[number - 1]).sum()) + 1
            rows = zip(moments, *(column[:length].tolist() for column in columns), strict=False)
            writer.writerows([number, k, *point, value, int(kept)] for k, point, value, kept in rows)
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
    """Run the closed loop, with noise, disturbances and the inputs' errors uniform within their bounds.

    The plant is the case's model or, without one, a plant that explains the log. `steps` defaults to the horizon,
    or to the time it takes to settle, up to 1000. `start` fixes variables by name, inside the initial set or not;
    the others are drawn from the initial set. In continuous time a step is one period, and gives several points.
    """
    loop = Illustration.of(result)
    if loop is None:
        missing = "controller" if result.pieces is None else "model, and no plant fitted to its log"
        raise InvalidInput(f"there is nothing to simulate: this {result.verdict} result has no {missing}")
    problem = loop.problem
    steps = loop.natural_steps if steps is None else _whole("steps", steps, 0)
    runs, random = _whole("runs", runs, 1), np.random.default_rng(_whole("seed", seed, 0))
    if steps > MAX_STEPS or runs * (steps * loop.between + 1) * problem.size > MAX_VALUES:
        raise InvalidInput(f"the simulation would pass the limit of {MAX_STEPS} steps or of {MAX_VALUES} values")
    regions = [_pinned(region, problem.names, start or {}) for region in problem.initial_sets]
    _check_open(loop, start or {})
    found, names = loop.run(runs, steps, random, regions), loop.claim.controller.names(problem)
    return Simulation(
        names,
        found.points[..., : len(names)],
        loop.barrier(found.points),
        found.safe,
        loop.plant_name,
        found.times if problem.continuous else None,
        found.ended if problem.domain else None,
    )


def _check_open(loop: Illustration, start: Mapping[str, float]) -> None:
    for name in start:
        if name in loop.problem.inputs and loop.claim.controller.first is None:
            raise InvalidInput(f"start: the law sets {name} from the first step on")
        if any(name == signal.name for signal in loop.problem.disturbances):
            raise InvalidInput(f"start: {name} is a disturbance, which is drawn anew at each step")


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
    curved = tuple(face for face in region.curved if not face.variables <= start.keys())
    return replace(region, bounds=tuple(bounds), where=where, curved=curved)
