"""A problem together with its whole log and the user's wishes."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ddcbc_verify.core.claim import Duration, Horizon
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.problem import Data, Problem, Sample
from ddcbc_verify.core.sets import Region

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

METHODS = ("invariant", "lmi", "scenario-grid", "scenario-random")
SOLVERS = ("clarabel", "mosek")


@dataclass(frozen=True, eq=False)
class Log:
    """Every usable step, one row each: from `points` to `successors` (x⁺), with `next_inputs` (u⁺).

    `points` holds the states, inputs, past values and disturbances, in that order. Only `next_inputs` may hold NaN.
    Step t starts on line `origins[t, 1]` of `sources[origins[t, 0]]`.
    """

    points: NDArray[np.float64]
    successors: NDArray[np.float64]
    next_inputs: NDArray[np.float64]
    sources: tuple[str, ...]
    origins: NDArray[np.int64]
    follows: NDArray[np.bool_]
    """Whether step t starts where step t − 1 ended."""
    averaged: bool = False
    """Each step's inputs and disturbances are means over its rows, which is an assumption about the plant."""
    derivatives: str | None = None
    """In continuous time `successors` are derivatives: "measured" ones, or difference "quotients"."""
    every: int = 1
    first_row: int = 0
    """The rows in a step, and those of the first file that come before the first step, as the log was read."""
    shift: str | None = None
    """`data.shift`, for people to read."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def runs(self) -> int:
        """The number of unbroken stretches of steps."""
        return len(self) - int(self.follows.sum())

    def select(self, steps: NDArray[np.int64]) -> Log:
        """The log of these steps alone, given in rising order."""
        follows = self.follows[steps]
        follows[:1] = False
        follows[1:] &= steps[1:] == steps[:-1] + 1
        rows = {name: getattr(self, name)[steps] for name in ("points", "successors", "next_inputs", "origins")}
        return replace(self, follows=follows, **rows)

    def locate(self, step: int) -> str:
        return f"{self.sources[self.origins[step, 0]]}, line {self.origins[step, 1]}"

    def sample(self, step: int) -> Sample:
        return Sample(tuple(map(exact, self.points[step])), tuple(map(exact, self.successors[step])))

    def summary(self) -> Data:
        """The digest covers the numbers and not the file, so saving a log in another form changes nothing."""
        digest = hashlib.sha256()
        for table in (self.points, self.successors):
            digest.update((table + 0.0).astype("<f8").tobytes())  # adding zero turns −0 into 0
        return Data(f"sha256:{digest.hexdigest()}", len(self), (), (), self.averaged, self.derivatives == "quotients")


@dataclass(frozen=True)
class Settings:
    """The `synthesis` section of a case file."""

    method: str = "invariant"
    varpi: Fraction | None = None
    violation: Fraction = Fraction(1, 100)
    confidence: Fraction = Fraction(1, 10**10)
    """β: the chance that the scenario guarantee fails."""
    seed: int = 0
    solver: str = "clarabel"


@dataclass(frozen=True, eq=False)
class Case:
    """`problem.data` sums up the log as read, as yet without samples. With only a model, it and `log` are `None`."""

    name: str
    problem: Problem
    log: Log | None
    required_horizon: Duration = 1
    settings: Settings = field(default_factory=Settings)
    noise_from_rounding: bool = False
    """The case gave no noise bound, so `problem.noise` covers the log's rounding alone."""
    widened_inputs: Region | None = None
    """The paper's input set, widened by ε₁, where the case gives `sets.epsilon`."""
    notices: tuple[str, ...] = ()

    @property
    def how_read(self) -> dict[str, Any]:
        """The fields of a `Result` that only the case knows, as its problem does not hold them."""
        read = {"runs": self.log.runs, "every": self.log.every, "shift": self.log.shift} if self.log else {}
        return {"noise_from_rounding": self.noise_from_rounding, **read}

    @property
    def required_steps(self) -> Horizon:
        """For a case in discrete time."""
        assert not isinstance(self.required_horizon, Fraction)
        return self.required_horizon
