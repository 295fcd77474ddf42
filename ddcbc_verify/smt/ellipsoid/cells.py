"""`step` on one cell.

Each term is a plane plus a residual r, and each next state a nominal plant plus an error e, so that z⁺ is linear in
v = (1, z, r, e). Then rate·B + c − B⁺ is a sum of squares and of multiples of what bounds r, e and z.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Sparse
from ddcbc_verify.core.witness import Box, Envelope, Leaf
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid import laws
from ddcbc_verify.smt.ellipsoid.plants import Row
from ddcbc_verify.smt.ellipsoid.statements import Statements, features_at
from ddcbc_verify.smt.logic import (
    Fact,
    Step,
    Weighted,
    assume,
    combine,
    derive,
    kind_of,
    require,
    rewrite,
    satisfiable,
    sides,
    triangle,
)
from ddcbc_verify.smt.smtlib import Subject
from ddcbc_verify.smt.terms import (
    ONE,
    ZERO,
    Rational,
    Term,
    all_named,
    dot,
    linear,
    named,
    number,
    square,
)


@dataclass(frozen=True)
class _Summand:
    """`peak` bounds |form| by a number. `link` bounds it by |row·v|, for a summand that has a multiplier."""

    gain: Fraction
    form: Term
    row: Sequence[Rational]
    peak: Fact
    link: Fact | None


class Cell:
    def __init__(self, statements: Statements, terms: Sequence[Expression], box: Box, leaf: Leaf) -> None:
        states, size = len(statements.next_state), len(box)
        require(len(leaf.envelopes) == len(leaf.residuals) == len(terms), "a cell must list every term")
        require(len(leaf.errors) == states, "a cell must list every state")
        self.statements, self.leaf, self.terms, self.box = statements, leaf, terms, box
        self.features = features_at(terms, statements.zeta)
        self.walls = [assume(wall) for wall in statements.walls(box)]
        self.width = 1 + size + len(terms) + states
        self.form = [[Fraction(0)] * self.width for _ in range(self.width)]
        self.parts: list[tuple[Rational, Fact]] = []
        self.v = [ONE, *statements.z]
        self.lift = [self._row({0: middle, 1 + i: 1}) for i, middle in enumerate(statements.claim.center)]
        """The matrix that takes v to F."""
        self.null: dict[int, Fact] = {}
        """The entries of v that are 0."""

        self.spans = [(low - x, high - x) for (low, high), x in zip(box, statements.claim.center, strict=True)]
        goals = [
            goal
            for z, (low, high) in zip(statements.z, self.spans, strict=True)
            for goal in (abs(z) <= number(max(-low, high)), number(low) <= z, z <= number(high))
        ]
        self.ranges = derive("the cell in z", "linear", goals, self.walls)
        self.peaks = dict(enumerate([laws.UNIT, *self.ranges[::3]]))
        envelopes = [fact for j, envelope in enumerate(leaf.envelopes) if (fact := self._add_term(j, envelope))]
        premises = [fact.formula for fact in (*self.walls, *envelopes)]
        self.satisfiable = satisfiable("a cell's envelopes", "linear", premises, self.features[size:])

    def _row(self, entries: Mapping[int, Rational]) -> list[Rational]:
        return [entries.get(k, 0) for k in range(self.width)]

    def _add_term(self, j: int, envelope: Envelope | None) -> Fact | None:
        term, psi, at = self.terms[j], self.features[len(self.box) + j], len(self.v)
        if envelope is None:
            self.v.append(psi)
            self.lift.append(self._row({at: 1}))
            return None
        own, title = term.variables, f"the envelope of {term.text}"
        require(len(envelope.slopes) == len(envelope.sector) == len(own), f"{title} has the wrong length")
        require(all(width >= 0 for width in (envelope.radius, *envelope.sector)), f"{title} has a negative width")
        z = [self.statements.z[i] for i in own]
        self.v.append(named(f"r{j + 1}", psi - number(envelope.offset) - dot(envelope.slopes, z)))
        plane = {0: envelope.offset, **{1 + i: slope for i, slope in zip(own, envelope.slopes, strict=True)}}
        self.lift.append(self._row({**plane, at: Fraction(1)}))
        goal = abs(self.v[at]) <= number(envelope.radius) + dot(envelope.sector, map(abs, z))
        walls = [self.walls[2 * i + k] for i in own for k in (0, 1)]
        (fact,) = derive(title, kind_of(psi, len(own)), [goal], walls, subject=Subject("envelope", term.text))
        summands = [
            _Summand(gain, entry, self._row({1 + i: 1}), self.peaks[1 + i], laws.own_magnitude(entry))
            for i, entry, gain in zip(own, z, envelope.sector, strict=True)
        ]
        self.peaks[at] = self._loosened(fact, envelope.radius, summands, {})[0]
        self._use_bound(at, fact, envelope.radius, summands, self.leaf.residuals[j])
        return fact

    def _loosened(
        self, fact: Fact, constant: Fraction, summands: Sequence[_Summand], kept: Mapping[int, Fact]
    ) -> tuple[Fact, Rational]:
        """|d| ≤ constant + Σ gain·|form|, with each summand replaced by its peak unless it is `kept` by its link."""
        facts = {k: kept.get(k, summand.peak) for k, summand in enumerate(summands) if summand.gain}
        joined = constant + sum(summands[k].gain * _peak(facts[k]) for k in facts if k not in kept)
        total = algebra.shortened(joined, 10, 1)
        bound = number(total) if not kept else number(total) + linear((summands[k].gain, _bound(kept[k])) for k in kept)
        parts: Weighted = [(1, fact), *((summands[k].gain, part) for k, part in facts.items())]
        folded = [part.formula.args[0] for _, part in parts] + [_bound(link) for link in kept.values()]
        return combine("summands at their peaks", [(fact.formula.args[0] <= bound, parts)], folded)[0], total

    def _use_bound(
        self, at: int, fact: Fact, constant: Fraction, summands: Sequence[_Summand], weights: Sparse
    ) -> None:
        """From |d| ≤ Σ pₖ, Cauchy–Schwarz gives d² / Σ(1/λₖ) ≤ Σ λₖ·pₖ²."""
        given = algebra.entries(weights, 1 + len(summands), "a bound's summands")
        require(all(weight > 0 for weight in given.values()), "a multiplier of a bound is negative")
        kept = {
            k: summand.link for k, summand in enumerate(summands) if summand.gain and summand.link and k + 1 in given
        }
        fact, total = self._loosened(fact, constant, summands, kept)
        if not (total or kept):
            self.null[at] = fact
            return
        if total and 0 not in given:
            return
        d = self.v[at]
        # (λ, gain, the form, its row)
        used: list[tuple[Fraction, Rational, Term, Sequence[Rational]]] = [
            (given[k + 1], summands[k].gain, _bound(link).args[0], summands[k].row) for k, link in kept.items()
        ]
        used += [(given[0], total, ONE, self._row({0: 1}))] if total else []
        share = 1 / sum((1 / weight for weight, *_ in used), Fraction(0))
        parts: list[tuple[Rational, Fact]] = [
            (2 * share, laws.product_of_slacks(laws.nonnegative_magnitude(d), fact)),
            (share, laws.square_below(d)),
        ]
        for weight, gain, form, row in used:
            size = ONE if form is ONE else abs(form)
            parts.append((weight, laws.nonnegative_square(linear([(gain, size), (-share / weight, abs(d))]))))
            parts += [] if form is ONE else [(weight * gain**2, laws.square_above(form))]
            algebra.add_product(self.form, -weight * gain**2, {k: entry for k, entry in enumerate(row) if entry})
        self.form[at][at] += share
        goal = linear([(share, square(d))]) <= linear((weight * gain**2, square(f)) for weight, gain, f, _ in used)
        folded = [d, *(form for _, _, form, _ in used)]
        self.parts.append((1, combine("Cauchy-Schwarz", [(goal, parts)], folded)[0]))

    def _reduced(self, row: Sequence[Rational]) -> tuple[list[Rational], list[tuple[Rational, Fact]]]:
        """`row` without the entries of v that are 0, and the facts that say so."""
        reduced = [0 if k in self.null else entry for k, entry in enumerate(row)]
        return reduced, [(row[k], fact) for k, fact in self.null.items() if row[k]]

    def _forms(self, row: Row, linked: set[int]) -> list[tuple[Sequence[Rational], Fact, Fact | None]]:
        """The row, the peak and the link of each form of an enclosure."""
        rows = algebra.product(row.basis, self.lift) if row.basis else []
        peaks: list[Step] = []
        links: dict[int, Step] = {}
        reduced_rows = []
        for k, (form, entries) in enumerate(zip(row.forms, rows, strict=True)):
            require(all(at in self.peaks for at, entry in enumerate(entries) if entry), "a term has no envelope")
            parts = [(entry, self.peaks[at]) for at, entry in enumerate(entries) if entry]
            peak = algebra.shortened(sum(abs(entry) * _peak(fact) for entry, fact in parts), 10, 1)
            peaks.append((abs(form) <= number(peak), parts))
            reduced, nulls = self._reduced(entries)
            reduced_rows.append(reduced)
            if k in linked:
                in_v = named(f"form{k + 1}", dot(reduced, self.v))
                links[k] = abs(form) <= abs(in_v), [(1, laws.own_magnitude(in_v)), *nulls]
        folded = [*self.features[len(self.box) :], *(goal.args[1] for goal, _ in links.values())]
        facts = triangle("the forms of an enclosure on the cell", [*peaks, *links.values()], folded)
        linked_facts = dict(zip(links, facts[len(peaks) :], strict=True))
        return [(reduced, facts[k], linked_facts.get(k)) for k, reduced in enumerate(reduced_rows)]

    def prove(self, rows: Sequence[Row]) -> Fact:
        """The goal of `step`, from the cell's walls, B < gamma and the hypotheses of `rows`."""
        statements, claim, leaf = self.statements, self.statements.claim, self.leaf
        first_error = len(self.v)
        self.v += [row.error for row in rows]
        for basis in {id(row.basis): row.basis for row in rows}.values():
            states = [i for i, row in enumerate(rows) if row.basis is basis]
            forms = self._forms(rows[states[0]], {k - 1 for i in states for k, _ in leaf.errors[i]})
            for i in states:
                summands = [
                    _Summand(r, f, *rest) for r, f, rest in zip(rows[i].radii, rows[i].forms, forms, strict=True)
                ]
                self._use_bound(first_error + i, rows[i].fact, statements.problem.noise[i], summands, leaf.errors[i])

        gain = [(*row, *[Fraction(0)] * (len(self.features) - len(row))) for row in claim.K]
        successor = algebra.product([*(row.nominal for row in rows), *gain], self.lift)
        for i, shift in enumerate((*[Fraction(0)] * len(rows), *claim.offset)):
            successor[i][0] += shift - claim.center[i]
            if i < len(rows):
                successor[i][first_error + i] += 1
        reduced, nulls = zip(*map(self._reduced, successor), strict=True)
        y = all_named("y", (dot(row, self.v) for row in reduced))
        steps = [
            (abs(a - b) <= ZERO, [(-weight, fact) for weight, fact in parts])
            for a, b, parts in zip(y, statements.next_z, nulls, strict=True)
        ]
        equalities = triangle("the next z is linear in v", steps, self.features[len(self.box) :])

        self._use_level_and_sides()
        after = algebra.product(algebra.transposed(reduced), algebra.product(claim.P, reduced))
        form = [[a - b for a, b in zip(*pair, strict=True)] for pair in zip(self.form, after, strict=True)]
        parts = self.parts + laws.sum_of_squares(form, self.v, "the step's matrix")
        title = "rate*B + c - B(next) is a sum of squares and slacks"
        return rewrite(combine(title, [(statements.decrease(y), parts)], self.v[1:]), equalities)[0]

    def _use_level_and_sides(self) -> None:
        statements, claim, level = self.statements, self.statements.claim, self.leaf.level
        below, gamma, B = assume(statements.gamma > statements.B), statements.gamma, statements.B
        self.parts.append((level, derive("B <= gamma", "linear", [gamma >= B], [below], [B])[0]))
        self.form[0][0] += claim.c - level * claim.gamma
        for i, row in enumerate(claim.P):
            for j, entry in enumerate(row):
                self.form[1 + i][1 + j] += (claim.rate + level) * entry
        for i, weight in algebra.entries(self.leaf.sides, len(self.box), "a cell's sides").items():
            low, high = self.spans[i]
            self.parts.append((weight, laws.product_of_slacks(*self.ranges[3 * i + 1 : 3 * i + 3])))
            algebra.add_product(self.form, -weight, {0: -low, 1 + i: 1}, {0: high, 1 + i: -1})


def _bound(fact: Fact) -> Term:
    return sides(fact.formula)[1]


def _peak(fact: Fact) -> Rational:
    return _bound(fact).numbers[0]
