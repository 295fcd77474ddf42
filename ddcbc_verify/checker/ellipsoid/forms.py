"""The step's inequality on one cell, as a matrix.

Each term is a plane plus a bounded residual r, and each next state is a nominal plant plus a bounded error e.
Then ζ⁺ is linear in v = (1, z, r, e), and rate·B(ζ) + c − B(ζ⁺) is a quadratic form in v. It is nonnegative if
that form, less multiples of forms known to be nonnegative, is positive semidefinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.checker.ellipsoid.plants import Plants
from ddcbc_verify.checker.intervals import ONE, ZERO, shorten
from ddcbc_verify.checker.matrices import absolute, sparse_matrix, stack, total
from ddcbc_verify.checker.rejection import multipliers, rational, require
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Sparse
from ddcbc_verify.core.witness import Box, Leaf, Proof


@dataclass(frozen=True)
class _Bound:
    """|v[variable]| ≤ constant + Σₖ gainsₖ·|ℓ[linesₖ]·v|, with the witness's multipliers for those summands."""

    variable: int
    constant: fmpq
    gains: Sequence[fmpq]
    lines: Sequence[int]
    weights: Sparse


class StepForm:
    """Builds the matrix of one cell, whose envelopes are taken as proved."""

    def __init__(self, proof: Proof, barrier: Barrier, terms: Sequence[Expression], budget: Budget) -> None:
        self.claim, self.barrier, self.terms, self.multiply = proof.claim, barrier, terms, budget.multiply
        self.noise = [rational(bound) for bound in proof.problem.noise]
        padding = [ZERO] * (len(terms) - len(proof.problem.dictionary))
        self.gain = [[*map(rational, row), *padding] for row in proof.claim.K]
        self.first_residual = 1 + barrier.size
        self.first_error = self.first_residual + len(terms)
        self.width = self.first_error + len(self.noise)
        self.bounds: list[_Bound] = []
        # Linear forms ℓ in v, starting with z itself, and a bound of each |ℓ·v| on the cell.
        self.lines = sparse_matrix([{1 + i: ONE} for i in range(barrier.size)], self.width).tolist()
        self.peaks: list[fmpq] = []

    def build(self, box: Box, leaf: Leaf, enclosures: Sequence[Plants]) -> fmpq_mat:
        size, level = self.barrier.size, rational(leaf.level)
        require(len(leaf.errors) == len(self.noise), "a cell must list every state")
        require(level >= 0, "the multiplier of the level is negative")
        require(all(0 <= index < len(enclosures) for index in leaf.enclosures), "a cell names an unknown enclosure")
        plants = [enclosures[index] for index in leaf.enclosures]
        covered = sorted(state for part in plants for state in part.states)
        require(covered == list(range(len(self.noise))), "a cell's enclosures must cover each state once")
        spans = [
            (rational(low) - middle, rational(high) - middle)
            for (low, high), middle in zip(box, self.barrier.center, strict=True)
        ]
        self.peaks = [max(-low, high) for low, high in spans]
        successor = self._successor(leaf, plants, self._features(leaf, plants))

        rows = (self.barrier.P * (rational(self.claim.rate) + level)).tolist()
        form = sparse_matrix(
            [{}, *(dict(enumerate(row, start=1)) for row in rows), *[{}] * (self.width - 1 - size)], self.width
        )
        form[0, 0] = rational(self.claim.c) - level * self.barrier.gamma
        for i, weight in multipliers(leaf.sides, size, "a cell's sides").items():
            low, high = spans[i]  # (z − low)·(high − z) ≥ 0
            form[0, 0] += weight * low * high
            form[0, 1 + i] -= weight * (low + high)
            form[1 + i, 1 + i] += weight
        squares = [ZERO] * len(self.lines)
        for bound in self.bounds:
            if not self._subtract_bound(form, squares, bound):
                for i in range(size):
                    successor[i, bound.variable] = 0
        # What is left to subtract, B(ζ⁺) and the weighted squares, is one product.
        used = [(weight, line) for weight, line in zip(squares, self.lines, strict=True) if weight]
        left = successor.tolist() + [line for _, line in used]
        right = self.multiply(self.barrier.P, successor).tolist()
        right += [[weight * entry for entry in line] for weight, line in used]
        return form - self.multiply(stack(left, self.width).transpose(), stack(right, self.width))

    def _features(self, leaf: Leaf, plants: Sequence[Plants]) -> fmpq_mat:
        """The matrix that takes v to F. Notes the bounds on r."""
        rows = [{0: middle, 1 + i: ONE} for i, middle in enumerate(self.barrier.center)]
        for term, envelope, weights in zip(self.terms, leaf.envelopes, leaf.residuals, strict=True):
            k = len(rows)  # its place in F; its residual is v[1 + k]
            if envelope is None:
                used = any(row[k] for row in self.gain) or any(k in part.features_used for part in plants)
                require(not used, f"{excerpt(term.text)} has no envelope")
                rows.append({})
                continue
            slopes = {1 + i: rational(slope) for i, slope in zip(term.variables, envelope.slopes, strict=True)}
            radius, sector = rational(envelope.radius), [rational(gain) for gain in envelope.sector]
            rows.append({0: rational(envelope.offset), 1 + k: ONE if radius or any(sector) else ZERO, **slopes})
            self.bounds.append(_Bound(1 + k, radius, sector, term.variables, weights))
        return sparse_matrix(rows, self.width)

    def _successor(self, leaf: Leaf, plants: Sequence[Plants], features: fmpq_mat) -> fmpq_mat:
        """The matrix that takes v to z⁺. Notes the bounds on e."""
        states = len(self.noise)
        largest = [ONE, *self.peaks, *[ZERO] * (self.width - self.first_residual)]  # of |v|; F has no e in it
        for bound in self.bounds:
            largest[bound.variable] = self._constant(bound, {})
        rows: dict[int, list[fmpq]] = {}
        for part in plants:
            forms = self.multiply(part.basis, features)
            lines = range(len(self.lines), len(self.lines) + forms.nrows())
            self.lines += forms.tolist()
            self.peaks += self.multiply(absolute(forms), stack([largest], self.width).transpose()).entries()
            for i, nominal, radii in zip(part.states, part.nominal.tolist(), part.radii.tolist(), strict=True):
                rows[i] = nominal
                self.bounds.append(_Bound(self.first_error + i, self.noise[i], radii, lines, leaf.errors[i]))
        successor = self.multiply(stack([*(rows[i] for i in range(states)), *self.gain], features.nrows()), features)
        for i, shift in enumerate([ZERO] * states + [rational(value) for value in self.claim.offset]):
            successor[i, 0] += shift - self.barrier.center[i]
        for i in range(states):
            successor[i, self.first_error + i] = 1
        return successor

    def _constant(self, bound: _Bound, given: dict[int, fmpq]) -> fmpq:
        """A summand without a multiplier is replaced by its peak and joins the constant."""
        summands = enumerate(zip(bound.gains, bound.lines, strict=True), start=1)
        return bound.constant + total(gain * self.peaks[line] for k, (gain, line) in summands if k not in given)

    def _subtract_bound(self, form: fmpq_mat, squares: list[fmpq], bound: _Bound) -> bool:
        """Use |d| ≤ Σ|pₖ|, which by Cauchy–Schwarz gives Σ λₖ·pₖ² − d² / Σ(1/λₖ) ≥ 0. False if d is 0."""
        given = multipliers(bound.weights, 1 + len(bound.gains), "a bound's summands")
        constant = self._constant(bound, given)
        used = {k: weight for k, weight in given.items() if (bound.gains[k - 1] if k else constant)}
        if constant and 0 not in used:
            return True  # nothing is learnt, so d is free
        if not used:
            return False
        for k, weight in used.items():
            if k:
                squares[bound.lines[k - 1]] += weight * bound.gains[k - 1] ** 2
            else:
                form[0, 0] -= weight * constant**2
        first, *others = used.values()
        # Rounded down, or the denominators of all bounds would multiply.
        share = shorten(1 / total(shorten(1 / weight, 1) for weight in used.values()), -1) if others else first
        form[bound.variable, bound.variable] += share
        return True
