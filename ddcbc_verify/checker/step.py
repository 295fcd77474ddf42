"""B(ζ⁺) ≤ rate·B(ζ) + c wherever B(ζ) < gamma, for every admitted plant and every w.

A box around {B < gamma} is cut into cells. On a cell, each term is a plane plus a bounded residual r, and each
next state is a nominal plant plus a bounded error e. Then ζ⁺ is linear in v = (1, z, r, e), and the inequality
is a quadratic form in v. It holds if that form, less multiples of forms known to be nonnegative, is
positive semidefinite.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.barrier import Barrier
from ddcbc_verify.checker.envelopes import Budget, prove_defined, prove_envelope
from ddcbc_verify.checker.evaluation import Ranges
from ddcbc_verify.checker.intervals import ONE, ZERO, Interval
from ddcbc_verify.checker.matrices import absolute, exact_matrix, is_semidefinite, sparse_matrix, stack, total
from ddcbc_verify.checker.plants import Plants, Samples, model_plant
from ddcbc_verify.checker.rejection import Rejected, multipliers, rational, require
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Sparse
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import Box, Cell, Leaf, Outside, Proof, Split, StepWitness

_CELL_WORK_DIVISOR = 200
"""A cell with a matrix of size s is charged s³ / this, in the units of bisection's budget."""


def prove_step(proof: Proof, barrier: Barrier, witness: StepWitness) -> None:
    problem, budget = proof.problem, Budget()
    _prove_box(barrier, witness.box)
    samples = None
    if problem.data is not None:
        if witness.data is None:
            raise Rejected("there is no witness for the plants that the log admits")
        samples = Samples(problem, problem.data.samples)
        plant = exact_matrix(witness.data.plant, len(problem.states), samples.width, "the witness's plant")
        require(samples.explained_by(plant), "the witness's plant does not explain the samples")
        budget.spend(len(witness.data.enclosures) * samples.count * samples.width**2 // _CELL_WORK_DIVISOR)
        enclosures = [samples.enclose_plants(plant, enclosure) for enclosure in witness.data.enclosures]
        _Step(proof, barrier, problem.dictionary, enclosures, budget).prove(witness.box, witness.data.cells, "data")
    if problem.model is not None:
        if witness.model is None:
            raise Rejected("there is no witness for the model")
        for name, expression in zip(problem.states, problem.model, strict=True):
            try:
                prove_defined(expression.tree, _ranges(witness.box), budget)
            except Rejected as rejection:
                raise Rejected(f"the model of {name} may be undefined below gamma: {rejection}") from None
        plant = model_plant(problem, problem.model, witness.model)
        if witness.model.cells is None:
            admitted = samples is not None and not witness.model.terms and samples.explained_by(plant)
            require(admitted, "the model is not one of the plants that the samples admit")
        else:
            states = tuple(range(len(problem.states)))
            known = Plants(states, plant, fmpq_mat(0, plant.ncols()), fmpq_mat(len(states), 0))
            terms = problem.dictionary + witness.model.terms
            _Step(proof, barrier, terms, [known], budget).prove(witness.box, witness.model.cells, "model")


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


@dataclass(frozen=True)
class _Bound:
    """|v[variable]| ≤ constant + Σₖ gainsₖ·|formsₖ·v|, where |formsₖ·v| ≤ peaksₖ on the cell."""

    variable: int
    constant: fmpq
    gains: Sequence[fmpq]
    forms: Sequence[Sequence[fmpq]]
    peaks: Sequence[fmpq]


class _Step:
    def __init__(
        self, proof: Proof, barrier: Barrier, terms: Sequence[Expression], plants: Sequence[Plants], budget: Budget
    ) -> None:
        self.claim, self.barrier, self.terms, self.plants, self.budget = proof.claim, barrier, terms, plants, budget
        self.noise = [rational(bound) for bound in proof.problem.noise]
        padding = [ZERO] * (len(terms) - len(proof.problem.dictionary))
        self.gain = [[*map(rational, row), *padding] for row in proof.claim.K]
        self.first_residual = 1 + barrier.size
        self.first_error = self.first_residual + len(terms)
        self.width = self.first_error + len(self.noise)

    def prove(self, box: Box, cells: Sequence[Cell], kind: str) -> None:
        try:
            for part, cell in leaves(box, cells):
                if isinstance(cell, Outside):
                    least = self.barrier.least_on(Region(part).faces, cell.weights, "a cell's faces")
                    require(least >= self.barrier.gamma, "a cell said to be outside may meet {B < gamma}")
                else:
                    self.budget.spend(self.width**3 // _CELL_WORK_DIVISOR)
                    require(is_semidefinite(self._form(part, cell)), "the step's matrix is not positive semidefinite")
        except Rejected as rejection:
            raise Rejected(f"for the {kind}, {rejection}") from None

    def _form(self, box: Box, leaf: Leaf) -> fmpq_mat:
        """The matrix of rate·B(ζ) + c − B(ζ⁺), less the multiples of what is known to be nonnegative."""
        size, center = self.barrier.size, self.barrier.center
        require(len(leaf.envelopes) == len(leaf.residuals) == len(self.terms), "a cell must list every term")
        require(len(leaf.errors) == len(self.noise), "a cell must list every state")
        require(leaf.level >= 0, "the multiplier of the level is negative")
        plants = self._plants_of(leaf)
        ranges = _ranges(box)
        spans = [Interval(ranges[i].lo - center[i], ranges[i].hi - center[i]) for i in range(size)]
        features, residuals = self._features(leaf, plants, ranges, spans)
        peaks = [ONE, *(span.magnitude for span in spans), *[ZERO] * (self.width - self.first_residual)]
        for bound in residuals:
            peaks[bound.variable] = bound.constant + total(g * p for g, p in zip(bound.gains, bound.peaks, strict=True))
        successor, errors = self._successor(plants, features, peaks)

        level = rational(leaf.level)
        z = sparse_matrix([{1 + i: ONE} for i in range(size)], self.width)
        form = z.transpose() * (self.barrier.P * (rational(self.claim.rate) + level)) * z
        form[0, 0] += rational(self.claim.c) - level * self.barrier.gamma
        for i, weight in multipliers(leaf.sides, size, "a cell's sides").items():
            # (z − lo)·(hi − z) ≥ 0
            form[0, 0] += weight * spans[i].lo * spans[i].hi
            form[0, 1 + i] -= weight * (spans[i].lo + spans[i].hi)
            form[1 + i, 1 + i] += weight
        weights = {self.first_residual + j: row for j, row in enumerate((*leaf.residuals, *leaf.errors))}
        for bound in (*residuals, *errors):
            if not self._subtract_bound(form, bound, weights[bound.variable]):
                for i in range(size):
                    successor[i, bound.variable] = 0
        return form - successor.transpose() * self.barrier.P * successor

    def _plants_of(self, leaf: Leaf) -> list[Plants]:
        require(all(0 <= index < len(self.plants) for index in leaf.enclosures), "a cell names an unknown enclosure")
        plants = [self.plants[index] for index in leaf.enclosures]
        covered = sorted(state for part in plants for state in part.states)
        require(covered == list(range(len(self.noise))), "a cell's enclosures must cover each state once")
        return plants

    def _features(
        self, leaf: Leaf, plants: Sequence[Plants], ranges: Ranges, spans: Sequence[Interval]
    ) -> tuple[fmpq_mat, list[_Bound]]:
        """The matrix that takes v to F, and the bounds on r."""
        center = self.barrier.center
        rows = [{0: middle, 1 + i: ONE} for i, middle in enumerate(center)]
        bounds = []
        for j, (term, envelope) in enumerate(zip(self.terms, leaf.envelopes, strict=True)):
            if envelope is None:
                users = [*self.gain, *(row for part in plants for row in part.nominal.tolist() + part.basis.tolist())]
                require(not any(row[len(rows)] for row in users), f"{excerpt(term.text)} has no envelope")
                rows.append({})
                continue
            prove_envelope(term, envelope, ranges, center, self.budget)
            slopes = {1 + i: rational(slope) for i, slope in zip(term.variables, envelope.slopes, strict=True)}
            exact = not (envelope.radius or any(envelope.sector))
            rows.append({0: rational(envelope.offset), self.first_residual + j: ZERO if exact else ONE, **slopes})
            forms = sparse_matrix([{1 + i: ONE} for i in term.variables], self.width).tolist()
            peaks = [spans[i].magnitude for i in term.variables]
            gains = [rational(gain) for gain in envelope.sector]
            bounds.append(_Bound(self.first_residual + j, rational(envelope.radius), gains, forms, peaks))
        return sparse_matrix(rows, self.width), bounds

    def _successor(
        self, plants: Sequence[Plants], features: fmpq_mat, peaks: Sequence[fmpq]
    ) -> tuple[fmpq_mat, list[_Bound]]:
        """The matrix that takes v to z⁺, and the bounds on e."""
        rows: dict[int, list[fmpq]] = {}
        bounds = []
        for part in plants:
            forms = part.basis * features
            form_rows, form_peaks = forms.tolist(), (absolute(forms) * stack([peaks], self.width).transpose()).entries()
            for i, nominal, radii in zip(part.states, part.nominal.tolist(), part.radii.tolist(), strict=True):
                rows[i] = nominal
                bounds.append(_Bound(self.first_error + i, self.noise[i], radii, form_rows, form_peaks))
        states = len(self.noise)
        successor = stack([*(rows[i] for i in range(states)), *self.gain], features.nrows()) * features
        for i, shift in enumerate((*[Fraction(0)] * states, *self.claim.offset)):
            successor[i, 0] += rational(shift) - self.barrier.center[i]
        for i in range(states):
            successor[i, self.first_error + i] = 1
        return successor, bounds

    def _subtract_bound(self, form: fmpq_mat, bound: _Bound, weights: Sparse) -> bool:
        """Use |d| ≤ Σ|ℓₖ|, which by Cauchy–Schwarz gives Σ λₖ·ℓₖ² − d² / Σ(1/λₖ) ≥ 0. False if d is 0.

        A piece without a multiplier is replaced by its peak and joins the constant.
        """
        given = multipliers(weights, 1 + len(bound.gains), "a bound's pieces")
        pieces = [k for k, gain in enumerate(bound.gains) if gain and k + 1 in given]
        constant = bound.constant + total(
            gain * peak
            for k, (gain, peak) in enumerate(zip(bound.gains, bound.peaks, strict=True))
            if k + 1 not in given
        )
        if not (constant or pieces):
            return False
        if constant and 0 not in given:
            return True  # nothing is learnt, so d is free
        used = [given[k + 1] for k in pieces] + ([given[0]] if constant else [])
        form[bound.variable, bound.variable] += 1 / total(1 / weight for weight in used)
        form[0, 0] -= given.get(0, ZERO) * constant**2
        for k in pieces:
            row = [(i, entry) for i, entry in enumerate(bound.forms[k]) if entry]
            for i, left in row:
                scaled = given[k + 1] * bound.gains[k] ** 2 * left
                for j, right in row:
                    form[i, j] -= scaled * right
        return True
