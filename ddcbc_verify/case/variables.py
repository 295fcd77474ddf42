"""The variables that a case names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ddcbc_verify.case.entry import Entry
from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.problem import MAX_LAG, MAX_SPARSE_VARIABLES, Disturbance, Past, check_names, past_name


@dataclass(frozen=True)
class Variables:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    past: tuple[Past, ...]
    disturbances: tuple[Disturbance, ...]

    @property
    def signals(self) -> tuple[str, ...]:
        """What a log holds."""
        return (*self.states, *self.inputs, *(signal.name for signal in self.disturbances))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The entries of ζ."""
        present = self.states + self.inputs
        past = (past_name(present[value.variable], value.lag) for value in self.past)
        return (*present, *past, *(signal.name for signal in self.disturbances))

    @cached_property
    def positions(self) -> dict[str, int]:
        return positions_of(self.names)

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """For each entry of ζ: "state", "input" or "disturbance". A past value is of its signal's kind."""
        present = ("state",) * len(self.states) + ("input",) * len(self.inputs)
        return (*present, *(present[value.variable] for value in self.past), *["disturbance"] * len(self.disturbances))


def read_variables(fields: Mapping[str, Entry]) -> Variables:
    inputs, past, disturbances = (fields.get(key, Entry("")) for key in ("inputs", "past", "disturbances"))
    for entry in (fields["states"], inputs):
        if entry.is_mapping:
            raise entry.error("expected a list of names; their ranges go under 'sets'")
    states, signals = fields["states"].names(), tuple[str, ...]()
    for entry, added in ((fields["states"], ()), (inputs, inputs.names()), (disturbances, disturbances.names())):
        signals += added
        with entry.blamed():  # key by key, so that the error names the right line
            check_names(states, signals)
        if "pi" in entry.names():
            entry.notice("in every expression, pi is this variable and not the number")
    return Variables(states, inputs.names(), _past(past, states + inputs.names()), _disturbances(disturbances))


def _past(entry: Entry, names: tuple[str, ...]) -> tuple[Past, ...]:
    """In the order of the signals, however they were listed."""
    if not (entry.is_mapping or entry.is_null):
        raise entry.error(f"say how many past values each signal has, such as {{{names[0]}: 1}}")
    depths = {name: depth.whole(0, MAX_LAG) for name, depth in entry.by_name(names, "state or input").items()}
    if len(names) + sum(depths.values()) > MAX_SPARSE_VARIABLES:
        raise entry.error(f"more variables than the limit of {MAX_SPARSE_VARIABLES}")
    return tuple(Past(at, lag + 1) for at, name in enumerate(names) for lag in range(depths.get(name, 0)))


def _disturbances(entry: Entry) -> tuple[Disturbance, ...]:
    if not (names := entry.names()):
        return ()
    if not entry.is_mapping:
        raise entry.error(f"give the range of each, such as {{{names[0]}: [0, 10]}}")
    found = []
    for name, given in entry.by_name(names, "name").items():
        low, high = given.range()
        if low is None or high is None:
            raise given.error("a disturbance needs both a low and a high bound")
        found.append(Disturbance(name, low, high))
    return tuple(found)
