"""Why a search ends without a derivation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Branch, Rule
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.prover.pieces.systems import Point


class Unproved(Undecided):
    """`point` has values of the task's variables near the obstacle. If `is_real`, the task is false there."""

    def __init__(self, task: str, reason: str, point: Mapping[str, float] | None = None, is_real: bool = False) -> None:
        super().__init__(f"in '{task}', {reason}")
        self.task, self.reason, self.point, self.is_real = task, reason, dict(point or {}), is_real

    def __reduce__(self) -> tuple[object, ...]:
        return Unproved, (self.task, self.reason, self.point, self.is_real)


@dataclass
class Effort:
    """How many programs may be solved for one claim. A semidefinite one counts five times."""

    left: float = 20_000


@dataclass
class Obstacle:
    """Why a cell is not settled. `is_real` if the breach does happen at `point`; else `split` may help.

    `seen` are other points of the cell that were met on the way.
    """

    point: Point
    is_real: bool = False
    split: Poly | Branch | None = None
    seen: list[Point] = field(default_factory=list)


Outcome = list[Rule] | Obstacle
