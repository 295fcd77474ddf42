"""A barrier, a controller, and the levels and horizon claimed for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Final, Literal

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.problem import Problem

INFINITE: Final = "infinite"
Horizon = int | Literal["infinite"]
Duration = int | Fraction | Literal["infinite"]
"""In steps; or where time is continuous, in the model's time, and then always a `Fraction`."""
MAX_HORIZON = 10**15


def reaches(horizon: Duration, required: Duration) -> bool:
    return horizon == INFINITE or (required != INFINITE and horizon >= required)


@dataclass(frozen=True)
class Claim:
    """B(ζ) = (ζ − center)ᵀ P (ζ − center) and u⁺ = offset + K·F(ζ), with B⁺ ≤ rate·B + c below gamma."""

    center: Vector
    P: Matrix
    offset: Vector
    K: Matrix
    eta: Fraction
    gamma: Fraction
    rate: Fraction
    c: Fraction
    horizon: Horizon

    def __post_init__(self) -> None:
        if self.gamma <= 0:
            raise InvalidInput("gamma must be positive")
        if self.rate < 0:
            raise InvalidInput("rate must not be negative")
        if self.horizon != INFINITE and not (type(self.horizon) is int and 0 <= self.horizon <= MAX_HORIZON):
            raise InvalidInput(f"horizon must be 'infinite' or a whole number from 0 to {MAX_HORIZON:.0e}")

    def check_shape(self, problem: Problem) -> None:
        if not problem.is_plain:
            raise InvalidInput("a claim of one ellipsoid and a gain K is only for a case that format 1 can state")
        size, inputs = problem.size, len(problem.inputs)
        for name, vector, length in (("center", self.center, size), ("offset", self.offset, inputs)):
            if len(vector) != length:
                raise InvalidInput(f"{name} must have {length} entries, not {len(vector)}")
        for name, matrix, rows, columns in (
            ("P", self.P, size, size),
            ("K", self.K, inputs, len(problem.features)),
        ):
            if len(matrix) != rows or any(len(row) != columns for row in matrix):
                raise InvalidInput(f"{name} must have {rows} row(s) of {columns} entries")

    def barrier(self, point: Sequence[Fraction]) -> Fraction:
        z = [value - middle for value, middle in zip(point, self.center, strict=True)]
        rows = (sum(entry * value for entry, value in zip(row, z, strict=True)) for row in self.P)
        return sum((row * value for row, value in zip(rows, z, strict=True)), Fraction(0))


@dataclass(frozen=True)
class Draft:
    """A claim as someone typed it, with the paper's defaults filled in and K at full width.

    `None` marks what is left for the prover to find.
    """

    center: Vector | None
    P: Matrix | None
    offset: Vector
    K: Matrix
    eta: Fraction | None = None
    gamma: Fraction | None = None
    rate: Fraction | None = None
    c: Fraction | None = None
    horizon: Horizon | None = None
    notices: tuple[str, ...] = field(default=(), compare=False)
