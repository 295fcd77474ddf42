"""What a checker concluded."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from ddcbc_verify.core.numbers import Matrix, Vector

Status = Literal["proved", "refuted", "undecided"]

OBLIGATIONS = ("positive", "initial", "unsafe", "input", "state", "step", "horizon")


@dataclass(frozen=True)
class Counterexample:
    """A point ζ where an obligation fails, confirmed in exact or interval arithmetic.

    `left` and `right` are the two sides of the inequality that should hold (rounded towards each other where
    they are irrational). For `step`, `noise` is w, and `plant` is the admitted A, or `None` for the model.
    """

    point: Vector
    left: Fraction
    right: Fraction
    noise: Vector | None = None
    plant: Matrix | None = None


@dataclass(frozen=True)
class Obligation:
    name: str
    status: Status
    reason: str
    proved_by: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    unproved_envelope: bool = False
    """The proof failed at the envelope of a term, so a wider envelope may succeed."""


@dataclass(frozen=True)
class Verdict:
    obligations: tuple[Obligation, ...]
    required: tuple[str, ...] = OBLIGATIONS

    @property
    def status(self) -> Status:
        if any(obligation.status == "refuted" for obligation in self.obligations):
            return "refuted"
        proved = tuple(obligation.name for obligation in self.obligations if obligation.status == "proved")
        return "proved" if proved == self.required and len(proved) == len(self.obligations) else "undecided"

    def __getitem__(self, name: str) -> Obligation:
        return {obligation.name: obligation for obligation in self.obligations}[name]
