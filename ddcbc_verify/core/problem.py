"""What is to be proved, and about which plants. A `Problem` that exists is well formed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.expressions import FUNCTION_NAMES, Expression
from ddcbc_verify.core.numbers import Vector, format_number
from ddcbc_verify.core.sets import Region

MAX_VARIABLES = 400
MAX_TERMS = 400
MAX_CONSTRAINTS = 1000
MAX_NAME_LENGTH = 100


@dataclass(frozen=True)
class Sample:
    """One logged step: from `point` (ζ) the state went to `successor` (x⁺)."""

    point: Vector
    successor: Vector


@dataclass(frozen=True)
class Data:
    """A log by its digest and length, and those of its steps that a proof relies on."""

    digest: str
    steps: int
    samples: tuple[Sample, ...] = ()


@dataclass(frozen=True)
class Problem:
    """x⁺ = A·F(ζ) + w, with ζ = (x, u), F = (ζ, dictionary), |wᵢ| ≤ noiseᵢ.

    The admitted plants are every A that explains `data`, and `model`. At least one of the two is given.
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

    def __post_init__(self) -> None:
        check_names(self.states, self.inputs)
        _require(len(self.dictionary) <= MAX_TERMS, f"more terms than the limit of {MAX_TERMS}")
        _require(len(self.noise) == len(self.states), "noise needs one bound for each state")
        _require(all(bound >= 0 for bound in self.noise), "a noise bound is negative")
        _require(self.data is not None or self.model is not None, "there is neither data nor a model")
        if self.model is not None:
            _require(len(self.model) == len(self.states), "the model needs one expression for each state")
        for sample in self.data.samples if self.data else ():
            lengths = (len(sample.point), len(sample.successor))
            _require(lengths == (self.size, len(self.states)), "a sample has the wrong length")
        regions = (self.state_set, self.input_set, self.initial_set, *self.unsafe_sets)
        count = len(self.unsafe_sets) + sum(len(region.where) for region in regions)
        _require(count <= MAX_CONSTRAINTS, f"more unsafe sets and constraints than the limit of {MAX_CONSTRAINTS}")
        for region in regions:
            self._check_region(region)

    def _check_region(self, region: Region) -> None:
        _require(len(region.bounds) == self.size, "a set has the wrong number of bounds")
        for name, (low, high) in zip(self.names, region.bounds, strict=True):
            if low is not None and high is not None and low > high:
                bounds = f"[{format_number(low)}, {format_number(high)}]"
                raise InvalidInput(f"the bounds {bounds} of {name} are reversed")
        for face in region.where:
            indices = {index for index, weight in face.normal if weight and 0 <= index < self.size}
            _require(0 < len(indices) == len(face.normal), "a constraint needs distinct variables, none times 0")

    @property
    def names(self) -> tuple[str, ...]:
        return self.states + self.inputs

    @property
    def size(self) -> int:
        """The length of ζ."""
        return len(self.states) + len(self.inputs)

    @property
    def features(self) -> tuple[str, ...]:
        """The entries of F, as text."""
        return self.names + tuple(term.text for term in self.dictionary)

    @property
    def free_inputs(self) -> tuple[int, ...]:
        """The positions in ζ of the inputs that the initial set leaves to the claim."""
        return tuple(i for i in range(len(self.states), self.size) if i not in self.initial_set.mentioned)

    def start_set(self, center: Sequence[Fraction]) -> Region:
        """The initial set, with each free input starting at its value in `center`."""
        bounds = list(self.initial_set.bounds)
        for index in self.free_inputs:
            bounds[index] = (center[index], center[index])
        return replace(self.initial_set, bounds=tuple(bounds))


def check_names(states: Sequence[str], inputs: Sequence[str]) -> None:
    names = [*states, *inputs]
    _require(bool(states) and bool(inputs), "a plant needs at least one state and one input")
    _require(len(names) <= MAX_VARIABLES, f"more states and inputs than the limit of {MAX_VARIABLES}")
    for name in names:
        _require(len(name) <= MAX_NAME_LENGTH, f"a name is longer than the limit of {MAX_NAME_LENGTH}")
        _require(name.isidentifier(), f"{excerpt(name)} is not an identifier (letters, digits and '_')")
        _require(name not in FUNCTION_NAMES, f"{name!r} is a function and cannot name a variable")
        _require(names.count(name) == 1, f"{name!r} names two variables")


def _require(condition: bool, cause: str) -> None:
    if not condition:
        raise InvalidInput(cause)
