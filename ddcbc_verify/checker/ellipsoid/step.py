"""B(ζ⁺) ≤ rate·B(ζ) + c wherever B(ζ) < gamma, for every admitted plant and every w.

A box around {B < gamma} is cut into cells. Each cell either misses {B < gamma}, or has envelopes for the terms
and a matrix (see `forms`) that is positive semidefinite.
"""

from collections.abc import Iterator, Sequence

from flint import fmpq_mat

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.checker.ellipsoid.forms import StepForm
from ddcbc_verify.checker.ellipsoid.plants import Plants, Samples, model_plant
from ddcbc_verify.checker.envelopes import prove_defined, prove_envelope
from ddcbc_verify.checker.intervals import Interval
from ddcbc_verify.checker.matrices import exact_matrix, is_semidefinite
from ddcbc_verify.checker.rejection import Rejected, rational, require
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import Box, Cell, Leaf, Outside, Proof, Split, StepWitness


def prove_step(proof: Proof, barrier: Barrier, witness: StepWitness) -> None:
    problem, step = proof.problem, _Step(proof, barrier, witness.box)
    _prove_box(barrier, witness.box)
    samples = None
    if problem.data is not None:
        if witness.data is None:
            raise Rejected("there is no witness for the plants that the log admits")
        samples = Samples(problem, problem.data.samples, step.budget)
        plant = exact_matrix(witness.data.plant, len(problem.states), samples.width, "the witness's plant")
        require(samples.explained_by(plant), "the witness's plant does not explain the samples")
        enclosures = [samples.enclose_plants(plant, enclosure) for enclosure in witness.data.enclosures]
        step.prove(witness.data.cells, problem.dictionary, enclosures, "data")
    if problem.model is not None:
        if witness.model is None:
            raise Rejected("there is no witness for the model")
        ranges = _ranges(witness.box)
        for name, expression in zip(problem.states, problem.model, strict=True):
            try:
                prove_defined(expression.tree, ranges, step.bisection)
            except Rejected as rejection:
                raise Rejected(f"the model of {name} may be undefined below gamma: {rejection}") from None
        plant = model_plant(problem, problem.model, witness.model)
        if witness.model.cells is None:
            admitted = samples is not None and not witness.model.terms and samples.explained_by(plant)
            require(admitted, "the model is not one of the plants that the samples admit")
        else:
            states = tuple(range(len(problem.states)))
            known = Plants(states, plant, fmpq_mat(0, plant.ncols()), fmpq_mat(len(states), 0))
            step.prove(witness.model.cells, problem.dictionary + witness.model.terms, [known], "model")


def _prove_box(barrier: Barrier, box: Box) -> None:
    require(len(box) == barrier.size, "the box has the wrong length")
    for face in Region(box).faces:
        require(barrier.least_beyond(*barrier.in_z(face)) >= barrier.gamma, "the box does not hold {B < gamma}")


def _ranges(box: Box) -> dict[int, Interval]:
    return {i: Interval(rational(low), rational(high)) for i, (low, high) in enumerate(box)}


def leaves(box: Box, cells: Sequence[Cell]) -> Iterator[tuple[Box, Leaf | Outside]]:
    """The cells with their boxes, which together cover `box`."""
    pending = [box]
    for cell in cells:
        require(bool(pending), "there are more cells than the splits make")
        box = pending.pop()
        if isinstance(cell, Split):
            i = cell.variable
            require(0 <= i < len(box) and box[i][0] < cell.at < box[i][1], "a split lies outside its cell")
            pending.extend((*box[:i], half, *box[i + 1 :]) for half in ((cell.at, box[i][1]), (box[i][0], cell.at)))
        else:
            yield box, cell
    require(not pending, "the cells do not cover the box")


class _Step:
    """Proves trees of cells over one box, under shared limits of work."""

    def __init__(self, proof: Proof, barrier: Barrier, box: Box) -> None:
        self.proof, self.barrier, self.box = proof, barrier, box
        self.budget = Budget.for_matrices(len(proof.problem.features) + len(proof.problem.states))
        self.bisection = Budget()
        self.enveloped: set[object] = set()

    def prove(self, cells: Sequence[Cell], terms: Sequence[Expression], plants: Sequence[Plants], kind: str) -> None:
        width = 1 + self.barrier.size + len(terms) + len(self.proof.problem.states)
        try:
            self.budget.spend(sum(50 + (width**2 // 5 if isinstance(cell, Leaf) else 5 * width) for cell in cells))
            for box, cell in leaves(self.box, cells):
                if isinstance(cell, Outside):
                    least = self.barrier.least_on(Region(box).faces, cell.weights, "a cell's faces")
                    require(least >= self.barrier.gamma, "a cell said to be outside may meet {B < gamma}")
                else:
                    self._prove_envelopes(box, cell, terms)
                    form = StepForm(self.proof, self.barrier, terms, self.budget).build(box, cell, plants)
                    require(is_semidefinite(form, self.budget), "the step's matrix is not positive semidefinite")
        except Rejected as rejection:
            raise type(rejection)(f"for the {kind}, {rejection}") from None

    def _prove_envelopes(self, box: Box, leaf: Leaf, terms: Sequence[Expression]) -> None:
        require(len(leaf.envelopes) == len(leaf.residuals) == len(terms), "a cell must list every term")
        ranges = _ranges(box)
        for term, envelope in zip(terms, leaf.envelopes, strict=True):
            lemma = (id(term), envelope, tuple(box[i] for i in term.variables))  # the proof keeps each term alive
            if envelope is not None and lemma not in self.enveloped:
                prove_envelope(term, envelope, ranges, self.barrier.center, self.bisection)
                self.enveloped.add(lemma)
