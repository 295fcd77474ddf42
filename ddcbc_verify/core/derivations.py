"""The untrusted evidence for a claim of pieces. docs/soundness/pieces.md gives the meaning of each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Matrix, Sparse, Vector
from ddcbc_verify.core.pieces import Controller, PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.witness import Box, Envelope


@dataclass(frozen=True)
class Cut:
    """Two derivations follow: one for where `form` > 0, and then one for where it is at most 0."""

    form: Poly


@dataclass(frozen=True)
class Branch:
    """For a term that is a min, max or abs. A derivation follows for each argument that it may equal."""

    term: int


@dataclass(frozen=True)
class Linearise:
    """A term is a plane around `center` plus a bounded residual, on `box`. Both go by the term's own variables."""

    term: int
    box: Box
    center: Vector
    envelope: Envelope


@dataclass(frozen=True)
class Loosen:
    """From |variable| ≤ p₀ + Σ|pₖ| to a fact about its square, or without `weights` to a range.

    The summands that have no weight are covered by `constant`, which is summand 0.
    """

    variable: str
    constant: Fraction
    weights: Sparse = ()


@dataclass(frozen=True)
class Product:
    """weight·Π facts·factor², which is not negative. Beside an equality, any weight will do and the factor is plain."""

    weight: Fraction
    facts: tuple[str, ...]
    factor: Poly | None = None


@dataclass(frozen=True)
class Contradiction:
    """The products add up to at most −margin, as is checked at both ends of each variable in `corners`."""

    products: tuple[Product, ...]
    margin: Fraction = Fraction(0)
    corners: tuple[str, ...] = ()


@dataclass(frozen=True)
class Conclude:
    """No breach of the piece `target` can happen here. One that `refutations` leaves out is ruled out by ranges."""

    target: int = 0
    refutations: Mapping[int, tuple["Rule", ...]] = field(default_factory=dict)


Rule = Cut | Branch | Linearise | Loosen | Contradiction | Conclude


@dataclass(frozen=True)
class Derivation:
    """`rules` list a tree in preorder. Each of `terms` is kept whole, as a variable, wherever it occurs."""

    terms: tuple[Expression, ...] = ()
    rules: tuple[Rule, ...] = (Conclude(),)


@dataclass(frozen=True)
class Fit:
    """Every θ that the log admits for one state is nominal + basisᵀ·α. `plant` is one of them.

    Under a bound on the peak, |αₖ| ≤ radiiₖ, by the weights `upper` and `lower` on the samples and the parameters'
    bounds. Under `rms`, |α| ≤ 1, by the multiplier `scale`, and those in `priors` on the parameters' bounds.
    """

    plant: Vector = ()
    nominal: Vector = ()
    basis: Matrix = ()
    radii: Vector = ()
    upper: tuple[Sparse, ...] = ()
    lower: tuple[Sparse, ...] = ()
    scale: Fraction = Fraction(0)
    priors: Sparse = ()


@dataclass(frozen=True)
class PiecewiseWitness:
    """`starts` has a point of each initial set, and `derivations` go by the names of their tasks.

    With `model`, the θ of each state, the model is among the plants that the log admits, and needs no proof of its own.
    """

    starts: tuple[Vector, ...] = ()
    fits: tuple[Fit, ...] = ()
    model: tuple[Vector, ...] | None = None
    derivations: Mapping[str, Derivation] = field(default_factory=dict)


@dataclass(frozen=True)
class PiecewiseProof:
    """Everything that a checker reads."""

    problem: Problem
    claim: PiecewiseClaim
    witness: PiecewiseWitness

    def __post_init__(self) -> None:
        self.claim.check_shape(self.problem)


def obligations_of(problem: Problem) -> tuple[str, ...]:
    plants, reach = ("plants",) * (problem.data is not None), ("reach",) * (problem.reach is not None)
    return (*plants, "initial", "unsafe", "input", "state", "step", "horizon", *reach)


def inexact_inputs(problem: Problem) -> dict[int, Fraction]:
    """The positions in ζ of present and past inputs that the controller knows only to within their tolerance."""
    present = {i: bound for i, bound in enumerate(problem.tolerance, len(problem.states)) if bound}
    past = enumerate(problem.past, len(problem.states) + len(problem.inputs))
    return present | {i: present[value.variable] for i, value in past if value.variable in present}


def term_names(problem: Problem, controller: Controller) -> tuple[str, ...]:
    """The variables of a derivation's terms: ζ, the memory, and what was commanded of each inexact input."""
    return controller.names(problem) + tuple(f"commanded[{index}]" for index in inexact_inputs(problem))
