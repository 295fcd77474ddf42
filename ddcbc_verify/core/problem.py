"""What is to be proved, and about which plants. A `Problem` that exists is well formed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.equations import Parameter, Row, dictionary_row, equation_row
from ddcbc_verify.core.errors import InvalidInput, demand, excerpt
from ddcbc_verify.core.expressions import FUNCTION_NAMES, Expression
from ddcbc_verify.core.numbers import Matrix, Vector, format_number
from ddcbc_verify.core.sets import Region

MAX_VARIABLES = 400
"""Where any state may depend on every variable, as it does with a dictionary."""
MAX_SPARSE_VARIABLES = 50_000
"""Where each state has an equation or a model of its own. It limits the parameters too."""
MAX_TERMS = 400
MAX_CONSTRAINTS = 1000
MAX_NAME_LENGTH = 100
MAX_LAG = 50
MAX_DEGREE = 12


@dataclass(frozen=True)
class Sample:
    """One logged step: from `point` (ζ) the state went to `successor` (x⁺)."""

    point: Vector
    successor: Vector


@dataclass(frozen=True)
class Excerpt:
    """What a proof takes from the log for one state.

    With a bound on the noise's peak, each of `samples` is a logged step: the values of its row's `variables`, and then
    the state's successor. With `rms`, `sums` is at most Σ v·vᵀ over the whole log, in the semidefinite order, where
    v = (regressors, successor − known).
    """

    samples: Matrix = ()
    sums: Matrix = ()


@dataclass(frozen=True)
class Data:
    """A log by its digest and length, and what a proof relies on: `samples` in format 1, else `excerpts` by state."""

    digest: str
    steps: int
    samples: tuple[Sample, ...] = ()
    excerpts: tuple[Excerpt, ...] = ()
    averaged: bool = False
    """A step's input is its mean over the step's rows."""
    quotients: bool = False
    """Difference quotients stand in for derivatives."""


@dataclass(frozen=True)
class Past:
    """The value that the state or input at position `variable` had `lag` steps ago."""

    variable: int
    lag: int


@dataclass(frozen=True)
class Disturbance:
    """A logged signal that nobody commands, and that the controller does not see."""

    name: str
    low: Fraction
    high: Fraction


@dataclass(frozen=True)
class Rms:
    """For one state, the mean of w² over the log is at most `log`².

    In future, m⁺ = (1 − 1/`memory`)·m + w²/`memory`, from m = 0, never passes `running`².
    """

    log: Fraction
    running: Fraction
    memory: Fraction


@dataclass(frozen=True)
class Problem:
    """xᵢ⁺ = knownᵢ(ζ) + Σ θⱼ·regressorᵢⱼ(ζ) + wᵢ, with ζ = (states, inputs, past values, disturbances).

    A state's row comes from its entry of `equations`, or else is A·F with F = (ζ, dictionary). In continuous time it
    gives the derivative. The noise obeys `rms` where that is given, and else |wᵢ| ≤ noiseᵢ. The admitted plants are
    every θ that explains `data`, and `model`. At least one of the two is given.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    dictionary: tuple[Expression, ...]
    noise: Vector
    state_set: Region
    input_set: Region
    initial_set: Region
    unsafe_sets: tuple[Region, ...]
    data: Data | None
    model: tuple[Expression, ...] | None
    past: tuple[Past, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    equations: tuple[Expression | None, ...] = ()
    """Empty, or an entry for each state, over ζ and then the parameters."""
    rms: tuple[Rms, ...] = ()
    tolerance: Vector = ()
    """Empty, or for each input how far the one that is applied may be from the one that is commanded."""
    continuous: bool = False
    period: Fraction | None = None
    further_initial_sets: tuple[Region, ...] = ()
    domain: Region | None = None
    reach: Region | None = None

    def __post_init__(self) -> None:
        self._check_variables()
        self._check_plant()
        self._check_noise()
        count = len(self.unsafe_sets) + len(self.further_initial_sets)
        count += sum(len(region.where) + len(region.curved) for region in self.regions)
        demand(count <= MAX_CONSTRAINTS, f"more unsafe sets and constraints than the limit of {MAX_CONSTRAINTS}")
        for region in self.regions:
            self._check_region(region)
        for title, part in (("sets.domain", self.domain), ("require.reach", self.reach)):
            demand(part is None or part.named(self.names) <= set(self.states), f"{title} can bound only states")

    def _check_variables(self) -> None:
        others = [signal.name for signal in self.disturbances]
        check_names(self.states, (*self.inputs, *others), [parameter.name for parameter in self.parameters])
        lags = {(past.variable, past.lag) for past in self.past}
        demand(len(lags) == len(self.past), "a past value is listed twice")
        for variable, lag in lags:
            demand(0 <= variable < len(self.states) + len(self.inputs), "only states and inputs have past values")
            demand(1 <= lag <= MAX_LAG, f"a past value must be from 1 to {MAX_LAG} steps old")
            demand(lag == 1 or (variable, lag - 1) in lags, "a past value needs all the later ones")
        ranges = [(signal.name, (signal.low, signal.high)) for signal in self.disturbances]
        for name, (low, high) in [*ranges, *((parameter.name, parameter.bounds) for parameter in self.parameters)]:
            _check_order(name, low, high)

    def _check_plant(self) -> None:
        states = len(self.states)
        demand(len(self.dictionary) <= MAX_TERMS, f"more terms than the limit of {MAX_TERMS}")
        demand(self.data is not None or self.model is not None, "there is neither data nor a model")
        demand(self.model is None or len(self.model) == states, "the model needs one expression for each state")
        demand(len(self.equations) in (0, states), "the equations need one entry for each state")
        demand(self.data is not None or not any(self.equations), "equations need a log; a known plant is a 'model'")
        if self.data is not None and not (self.equations and all(self.equations)):
            demand(
                self.size <= MAX_VARIABLES,
                f"more states and inputs than the limit of {MAX_VARIABLES}; "
                f"with an entry of 'equations' for each state, the limit is {MAX_SPARSE_VARIABLES}",
            )
        for sample in self.data.samples if self.data else ():
            demand((len(sample.point), len(sample.successor)) == (self.size, states), "a sample has the wrong length")
        for row in self.rows if self.equations else ():
            demand(len(row.regressors) <= MAX_VARIABLES + MAX_TERMS, "an equation has more parameters than the limit")
        demand(self.continuous or self.period is None, "a period has a meaning only with 'time: continuous'")
        demand(self.period is None or self.period > 0, "the period must be positive")
        demand(not (self.continuous and self.past), "past values have no meaning in continuous time")

    def _check_noise(self) -> None:
        demand(len(self.noise) == len(self.states), "noise needs one bound for each state")
        demand(all(bound >= 0 for bound in self.noise), "a noise bound is negative")
        demand(len(self.rms) in (0, len(self.states)), "rms needs its bounds for each state")
        demand(not (self.rms and any(self.noise)), "give either 'noise' or 'rms'")
        demand(not (self.rms and self.continuous), "rms counts steps, so it has no meaning in continuous time")
        demand(all(min(rms.log, rms.running) >= 0 for rms in self.rms), "an rms bound is negative")
        demand(all(rms.memory >= 1 for rms in self.rms), "the memory of the running rms must be at least 1")
        demand(len(self.tolerance) in (0, len(self.inputs)), "tolerance needs one bound for each input")
        demand(all(bound >= 0 for bound in self.tolerance), "a tolerance is negative")

    def _check_region(self, region: Region) -> None:
        demand(len(region.bounds) == self.size, "a set has the wrong number of bounds")
        for name, (low, high) in zip(self.names, region.bounds, strict=True):
            _check_order(name, low, high)
        for face in region.where:
            indices = {index for index, weight in face.normal if weight and 0 <= index < self.size}
            demand(0 < len(indices) == len(face.normal), "a constraint needs distinct variables, none times 0")
        demand(all(face.degree <= MAX_DEGREE for face in region.curved), f"a degree is past the limit of {MAX_DEGREE}")
        seen = self.names[: self.size - len(self.disturbances)]
        demand(region.named(self.names) <= set(seen), "a set can bound only states, inputs and past values")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The entries of ζ."""
        present = self.states + self.inputs
        past = (past_name(present[value.variable], value.lag) for value in self.past)
        return (*present, *past, *(signal.name for signal in self.disturbances))

    @property
    def size(self) -> int:
        """The length of ζ."""
        return len(self.names)

    @property
    def features(self) -> tuple[str, ...]:
        """The entries of F, as text."""
        return self.names + tuple(term.text for term in self.dictionary)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """For each state, the form of the plants that a log can admit."""
        equations = self.equations or (None,) * len(self.states)
        shared = dictionary_row(self.names, self.dictionary)
        return tuple(equation_row(known, self.size, self.parameters) if known else shared for known in equations)

    @property
    def initial_sets(self) -> tuple[Region, ...]:
        return (self.initial_set, *self.further_initial_sets)

    @property
    def regions(self) -> tuple[Region, ...]:
        optional = (region for region in (self.domain, self.reach) if region is not None)
        return (self.state_set, self.input_set, *self.initial_sets, *self.unsafe_sets, *optional)

    @property
    def is_plain(self) -> bool:
        """Whether format 1 can state it: a dictionary, a bound on the noise's peak, and polyhedra."""
        plant = self.past, self.disturbances, self.parameters, any(self.equations), self.rms, any(self.tolerance)
        sets = self.further_initial_sets, self.domain, self.reach, any(region.curved for region in self.regions)
        return bool(self.inputs) and self.size <= MAX_VARIABLES and not (any(plant) or any(sets) or self.continuous)

    @property
    def spare_steps(self) -> int | None:
        """The logged steps beyond the unknowns of the longest row. Only these can contradict the assumptions."""
        return self.data.steps - max(len(row.regressors) for row in self.rows) if self.data else None

    @property
    def is_sampled(self) -> bool:
        """Whether a controller holds its inputs for a period, while the plant moves."""
        return self.continuous and bool(self.inputs)

    @property
    def free_inputs(self) -> tuple[int, ...]:
        """The positions in ζ of the inputs that the initial set leaves to the claim."""
        named = self.initial_set.named(self.names)
        return tuple(i for i, name in enumerate(self.inputs, len(self.states)) if name not in named)

    def start_set(self, center: Sequence[Fraction]) -> Region:
        """The initial set, with each free input starting at its value in `center`."""
        bounds = list(self.initial_set.bounds)
        for index in self.free_inputs:
            bounds[index] = (center[index], center[index])
        return replace(self.initial_set, bounds=tuple(bounds))


def past_name(name: str, lag: int) -> str:
    return f"{name}(-{lag})"


def check_names(states: Sequence[str], signals: Sequence[str], others: Sequence[str] = ()) -> None:
    """`signals` are inputs and disturbances, and `others` parameters or a controller's memory."""
    demand(bool(states), "a plant needs at least one state")
    most = MAX_SPARSE_VARIABLES
    demand(len(states) + len(signals) <= most, f"more states and inputs than the limit of {most}")
    demand(len(others) <= most, f"more parameters than the limit of {most}")
    for name, count in Counter([*states, *signals, *others]).items():
        demand(len(name) <= MAX_NAME_LENGTH, f"a name is longer than the limit of {MAX_NAME_LENGTH}")
        demand(name.isidentifier(), f"{excerpt(name)} is not an identifier (letters, digits and '_')")
        demand(name not in FUNCTION_NAMES, f"{name!r} is a function and cannot name a variable")
        demand(count == 1, f"{name!r} names two variables")


def _check_order(name: str, low: Fraction | None, high: Fraction | None) -> None:
    if low is not None and high is not None and low > high:
        raise InvalidInput(f"the bounds [{format_number(low)}, {format_number(high)}] of {name} are reversed")
