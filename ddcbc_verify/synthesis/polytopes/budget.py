"""A limit on the search that does not depend on the machine or its load."""

from dataclasses import dataclass

_PER_ROUND = 2
_VALUES_PER_UNIT = 40_000


class Exhausted(Exception):
    pass


@dataclass
class Budget:
    """A unit is about a millisecond."""

    left: float

    def spend(self, rounds: float, values: float = 0) -> None:
        """For so many evaluations of the loop, on arrays that hold so many `values` in all."""
        self.left -= _PER_ROUND * rounds + values / _VALUES_PER_UNIT
        if self.left < 0:
            raise Exhausted
