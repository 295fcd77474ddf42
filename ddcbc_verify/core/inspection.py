"""What a log says about its case. These figures come from floating point: they guide, and prove nothing."""

from dataclasses import asdict, dataclass
from typing import Any

Names = tuple[str, ...]


@dataclass(frozen=True)
class StateFit:
    """The case's noise bound on one state, beside what the log needs. `None` is a figure that was not computed."""

    name: str
    noise: float
    least_noise: float | None
    least_without_outliers: float | None
    model_error: float | None
    """How far the admitted plants' predictions lie to either side of their middle, at worst over the sets."""
    contradicted: bool


@dataclass(frozen=True)
class Correlation:
    """Of a state's residual with the value that `name` had `lag` steps earlier."""

    name: str
    lag: int
    value: float
    significant: bool


@dataclass(frozen=True)
class Residuals:
    """What least squares leaves of one state, beside the case's `rms`. `None` is a figure that does not apply."""

    name: str
    rms: float
    peak: float
    running_rms: float | None
    rms_bound: float | None
    running_bound: float | None
    held_back_rms: float | None
    """On the log's last steps, for a fit that has not seen them."""
    held_back_peak: float | None
    held_back_fit: float | None
    """1 − `held_back_rms` over the rms of the state's moves in those steps."""
    white: bool | None
    ljung_box: float | None
    """The chance that white noise is at least as correlated."""
    autocorrelation: Correlation | None
    input_correlation: Correlation | None


@dataclass(frozen=True)
class Outlier:
    """The step that starts on `line`, where a fit to the other steps misses `state` by `miss`."""

    file: str
    line: int
    state: str
    miss: float


@dataclass(frozen=True)
class Reach:
    """A variable's range in the log, and in the state or input set, where `None` is unbounded."""

    name: str
    logged: tuple[float, float]
    allowed: tuple[float | None, float | None]
    beyond: float
    """The farthest that a limit lies outside the logged range, in the variable's unit."""


@dataclass(frozen=True)
class Sampling:
    """The log as read with `data.every` and `data.skip`, which has one entry for each file."""

    every: int
    skip: tuple[int, ...]
    steps: int
    least_noise: tuple[float, ...]
    noise_share: float
    """The least bound over the typical move in one step, for the state where that is largest."""


@dataclass(frozen=True)
class Inspection:
    """`fault` is why `run` would refuse the log, if it would."""

    name: str
    fault: str | None
    files: Names
    steps: int
    terms: int
    condition_number: float | None
    idle: Names
    inseparable: tuple[Names, ...]
    nearly_inseparable: tuple[Names, ...]
    noise_from_rounding: bool
    estimated: bool
    """For a large plant, the least bounds and model errors are estimates from above."""
    states: tuple[StateFit, ...]
    outliers: tuple[Outlier, ...]
    ranges: tuple[Reach, ...]
    hold: int | None
    """The inputs change only at multiples of so many rows. `None` if they change too seldom to tell."""
    samplings: tuple[Sampling, ...]
    """The case's own, then the coarser ones that were tried. Empty for a log that is too poor."""
    better_every: int | None
    notices: Names
    residuals: tuple[Residuals, ...] = ()
    """Empty for a log with no step to spare, unless the case has `rms`."""
    certified: tuple[Reach, ...] = ()
    """As `ranges`, for the set that a given certificate keeps the plant in."""

    @property
    def usable(self) -> bool:
        return self.fault is None

    def as_json(self) -> dict[str, Any]:
        return {"name": self.name, "usable": self.usable, **_plain(asdict(self))}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value
