"""The answer to one `run`, `check` or `audit`, whatever it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

from ddcbc_verify.core.claim import Claim, Duration
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.pieces import PiecewiseClaim, as_pieces
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.verdict import Obligation
from ddcbc_verify.core.witness import Proof, Witness

Outcome = Literal["proved", "refuted", "invalid", "undecided", "untrusted", "error"]

EXIT_CODES: Mapping[Outcome, int] = {
    "proved": 0,
    "refuted": 1,
    "invalid": 2,
    "undecided": 3,
    "untrusted": 4,
    "error": 70,
}

Figures = Mapping[str, str | int | float]


@dataclass(frozen=True)
class Trajectory:
    """A closed-loop run from the initial set whose last point breaks the specification.

    Each point is a ζ. The start is exact and all that follows from it is rounded; the breach is confirmed in interval
    arithmetic. `noise` is the w from each point to the next, unless `noises` gives one for each. `plant` has the
    admitted θ of each state's row, or is `None` for the model.
    """

    points: tuple[Vector, ...]
    breach: str
    noise: Vector
    plant: Matrix | None
    noises: tuple[Vector, ...] = ()
    times: Vector = ()
    """Of the points, in continuous time."""
    memory: Mapping[str, Vector] = field(default_factory=dict, hash=False)
    """The controller's, with a value for each point."""
    slips: tuple[Vector, ...] = ()
    """Empty, or at each point how far each input is from the commanded one."""

    @property
    def end(self) -> int | Fraction:
        """The step or the time of the breach."""
        return self.times[-1] if self.times else len(self.points) - 1


@dataclass(frozen=True)
class Result:
    """`horizon` is the one that is proved, even where it falls short of the one required."""

    name: str
    verdict: Outcome
    message: str
    horizon: Duration | None = None
    obligations: tuple[Obligation, ...] = ()
    problem: Problem | None = None
    claim: Claim | None = None
    witness: Witness | None = None
    trajectory: Trajectory | None = None
    method: str | None = None
    noise_from_rounding: bool = False
    figures: Figures = field(default_factory=dict)
    """What the method reports beside the claim, by label. None of it is proved."""
    notices: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    certificate: Path | None = None
    signature: str | None = None
    """Who signed, or that no one did, as a sentence."""
    digest: str | None = None
    """Of the certificate's bytes, as `sha256:…`."""
    signer: str | None = None
    """The principals that a list of signers gives for the key."""
    fingerprint: str | None = None
    piecewise: PiecewiseProof | None = None
    """In place of `claim` and `witness`, where the claim is not one ellipsoid with a gain K."""
    runs: int | None = None
    """The unbroken stretches of steps in the log."""
    every: int = 1
    shift: str | None = None
    """How the log was read: the rows in a step, and `data.shift` as text."""

    @property
    def proof(self) -> Proof | PiecewiseProof | None:
        if self.problem and self.claim and self.witness:
            return Proof(self.problem, self.claim, self.witness)
        return self.piecewise

    @property
    def pieces(self) -> PiecewiseClaim | None:
        """The claim in the general form, whichever format it is written in."""
        if self.problem and self.claim:
            return as_pieces(self.problem, self.claim)
        return self.piecewise.claim if self.piecewise else None

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.verdict]
