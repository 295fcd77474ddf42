"""The safety filter, called from Python. It runs the very code that `export` writes."""

from collections.abc import Iterable
from types import ModuleType

from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.code import listing_of, load


class SafetyFilter:
    """Call it with the states and the wanted inputs once in each step, and apply what it returns.

    `memory` is the exported code's, and `rounding` says whether the proof covers that code's rounding.
    """

    def __init__(self, code: ModuleType, rounding: str) -> None:
        self._code, self.rounding = code, rounding
        self.memory: list[float] = code.init()

    def __call__(self, x: Iterable[float], wanted: Iterable[float]) -> list[float]:
        """`wanted` itself where that keeps the proof valid, and else a safe input near it."""
        return list(self._code.safety_filter(self.memory, x, wanted))

    def step(self, x: Iterable[float]) -> list[float]:
        """The certified law's input, in place of a call."""
        return list(self._code.step(self.memory, x))

    def monitor(self, x: Iterable[float], u: Iterable[float] = ()) -> bool:
        return bool(self._code.monitor(x, u))

    def barrier(self, x: Iterable[float], u: Iterable[float] = ()) -> float:
        return float(self._code.barrier(x, u))

    def reset(self) -> None:
        """Before a new run from the initial set."""
        self.memory = self._code.init()


def safety_filter(result: Result) -> SafetyFilter:
    """A filter that keeps the guarantee of a proved result, whatever inputs are wanted."""
    listing = listing_of(result)
    return SafetyFilter(load(listing), listing.coverage.sentence(listing.precision))
