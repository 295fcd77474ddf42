"""What a case says about how to read its logs."""

from dataclasses import dataclass

from ddcbc_verify.core.errors import InvalidInput


@dataclass(frozen=True)
class Reading:
    """How to take steps from a log. `states`, `inputs` and `disturbances` are the headings of its signals."""

    states: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    disturbances: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """What the case calls each signal, if not by its heading."""
    past: tuple[tuple[int, int], ...] = ()
    """Past values, as (position among the states and inputs, lag in steps)."""
    next_states: tuple[str, ...] = ()
    """The heading of each state's next value, where each row is a whole step."""
    continuous: bool = False
    rates: tuple[str, ...] = ()
    """The heading of each state's measured derivative."""
    period: float | None = None
    """The length of a step, for difference quotients where the log has no time column."""
    time: str | None = None
    shifts: tuple[tuple[int, int], ...] = ()
    """(position among the signals, n): row k takes that signal from row k + n."""
    every: int = 1
    average: bool = False
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        need_order = {"past": self.past, "data.shift": self.shifts, "data.every": self.every > 1}
        for key, given in (need_order | {"data.rates": self.rates}).items():
            if given and self.next_states:
                raise InvalidInput(f"{key} cannot go with data.next, where each row is a whole step on its own")
        if self.rates and self.average:
            raise InvalidInput("data.average cannot go with data.rates: a derivative belongs to one instant's input")
        if self.past and (self.continuous or self.rates):
            raise InvalidInput("past values need discrete time")

    @property
    def signals(self) -> tuple[str, ...]:
        return self.states + self.inputs + self.disturbances

    @property
    def columns(self) -> tuple[str, ...]:
        """The headings to read, in the order of a table's columns."""
        return self.signals + self.next_states + self.rates

    @property
    def input_columns(self) -> slice:
        return slice(len(self.states), len(self.states) + len(self.inputs))

    @property
    def acting_columns(self) -> range:
        """The inputs and disturbances. Their last sample acts on nothing, so a log may leave it out."""
        return range(len(self.states), len(self.signals))

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else self.columns[column]
