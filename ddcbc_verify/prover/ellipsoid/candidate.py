"""What a method of synthesis hands to the prover."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.result import Figures
from ddcbc_verify.identification.enclosures import Plants
from ddcbc_verify.numerics.envelopes import Shape
from ddcbc_verify.numerics.evaluate import Array

WIDER_SLACK = 0.08
"""For a second try, where the checker could not prove an envelope."""


@dataclass(frozen=True, eq=False)
class Hint:
    """The relaxation that a barrier was designed for: envelopes of one shape on a box, and bounds on the plants."""

    low: Array
    high: Array
    shape: Shape
    plants: Sequence[Plants]


@dataclass(frozen=True)
class Aim:
    """How hard the prover should try. Levels are shares of gamma, and matter where the draft leaves them open."""

    eta: float = 0
    """An eta that is small enough."""
    c: float = -math.inf
    """A c that is small enough."""
    resolution: float = 1e-6
    """A loss in c that does not matter."""
    cells: int = 1
    """The most cells to split {B < gamma} into."""
    slack: float = 0.01
    """The share by which envelopes are widened, so that bisection can prove them."""
    error_slack: float = 0.002
    """The same for the bounds on the errors, which second opinions round outwards."""
    least_c: Fraction = Fraction(0)
    """A c that the claim keeps even where less can be proved. It is a value of B, and no share."""


@dataclass(frozen=True, eq=False)
class Candidate:
    draft: Draft
    hint: Hint | None = None
    aim: Aim = Aim()
    figures: Figures = field(default_factory=dict)
