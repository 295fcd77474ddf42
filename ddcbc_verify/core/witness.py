"""The untrusted evidence for a claim. A wrong witness can give "undecided", never "proved".

docs/soundness/certificate.md gives the meaning of each field. Throughout, z = ζ − center.
"""

from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Matrix, Sparse, Vector
from ddcbc_verify.core.problem import Problem

Box = tuple[tuple[Fraction, Fraction], ...]


@dataclass(frozen=True)
class InitialWitness:
    """A point of the initial set, and multipliers (face, face, weight) for products of two slacks.

    Without `products`, B is evaluated at every corner of the set's box.
    """

    point: Vector
    products: tuple[tuple[int, int, Fraction], ...] | None


@dataclass(frozen=True)
class Envelope:
    """|term − offset − Σ slopesᵢ·zᵢ| ≤ radius + Σ sectorᵢ·|zᵢ|, with i over the term's own variables."""

    offset: Fraction
    slopes: Vector
    radius: Fraction
    sector: Vector


@dataclass(frozen=True)
class Enclosure:
    """For some states, weights on the samples that bound θ from above and below in (A − plant)·F = θ·basis·F."""

    states: tuple[int, ...]
    basis: Matrix
    upper: tuple[Sparse, ...]
    lower: tuple[Sparse, ...]


@dataclass(frozen=True)
class Split:
    """Cuts a cell in two at ζ[variable] = at. The lower part's cells follow, then the upper part's."""

    variable: int
    at: Fraction


@dataclass(frozen=True)
class Outside:
    """A cell with B ≥ gamma throughout, shown by weights on its faces as for an unsafe set."""

    weights: Sparse


@dataclass(frozen=True)
class Leaf:
    """A cell on which `step` follows from one positive semidefinite matrix.

    `envelopes` has one entry for each term. `residuals` (by term) and `errors` (by state) are multipliers
    for the summands of each bound, summand 0 being the constant. `sides` are multipliers for the cell's own
    bounds, by variable, and `level` the one for B < gamma.
    """

    envelopes: tuple[Envelope | None, ...]
    enclosures: tuple[int, ...]
    residuals: tuple[Sparse, ...]
    errors: tuple[Sparse, ...]
    sides: Sparse
    level: Fraction


Cell = Split | Outside | Leaf


@dataclass(frozen=True)
class DataWitness:
    """`plant` is one A that explains the samples. `cells` lists a tree over the box, in preorder."""

    plant: Matrix
    enclosures: tuple[Enclosure, ...]
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class ModelWitness:
    """model = plant·(ζ, dictionary, terms). Without `cells`, the model is one of the plants that the data admit."""

    terms: tuple[Expression, ...]
    plant: Matrix
    cells: tuple[Cell, ...] | None


@dataclass(frozen=True)
class StepWitness:
    """`box` holds {B < gamma}."""

    box: Box
    data: DataWitness | None
    model: ModelWitness | None


@dataclass(frozen=True)
class Witness:
    """`unsafe` has weights on the faces of each unsafe set. A part that was not found is `None`."""

    initial: InitialWitness | None
    unsafe: tuple[Sparse, ...] | None
    step: StepWitness | None


@dataclass(frozen=True)
class Proof:
    """Everything that a checker reads."""

    problem: Problem
    claim: Claim
    witness: Witness

    def __post_init__(self) -> None:
        self.claim.check_shape(self.problem)
