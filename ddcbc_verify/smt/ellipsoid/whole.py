"""Whole obligations for dReal, without lemmas. Quadratics are multiplied out, which suits its intervals best.

dReal needs bounded variables, so it searches the witness's box (twice that for a level). Z3 shows
that the box holds {B < gamma}.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ddcbc_verify.core.expressions import Apply, Expression, Node, Number, Variable
from ddcbc_verify.core.polynomials import ONE, Atom, Monomial, Polynomial, combine, expand, monomial_of
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid.statements import Statement, Statements
from ddcbc_verify.smt.logic import Gap
from ddcbc_verify.smt.smtlib import Query, query
from ddcbc_verify.smt.terms import Term, domain, every, fold, from_tree, linear, negation, number, substitute, variables


class Whole:
    def __init__(self, proof: Proof) -> None:
        self.problem, self.claim = proof.problem, proof.claim
        self.statements = Statements(proof.problem, proof.claim)
        if proof.witness.step is None:
            raise Gap("there is no witness")
        wide = tuple((low - (high - low) / 2, high + (high - low) / 2) for low, high in proof.witness.step.box)
        self.box, self.wide = self.statements.walls(proof.witness.step.box), self.statements.walls(wide)
        self.noise = variables("w", len(self.problem.states))
        self.z = [{monomial_of(i): Fraction(1)} for i in range(self.problem.size)]

    def queries(self, name: str) -> list[Query]:
        """Nothing for an obligation that dReal does not cover."""
        statements, problem = self.statements, self.problem
        if name == "step":
            return list(self._step(problem.model)) if problem.model else []
        if name == "initial":
            return [self._level(statements.initial(), [])]
        if name == "unsafe":
            return [self._level(statements.unsafe(k), self.wide) for k in range(len(problem.unsafe_sets))]
        region = {"input": problem.input_set, "state": problem.state_set}.get(name)
        return [self._level(statements.limit(face), self.wide) for face in region.faces] if region else []

    def _level(self, statement: Statement, box: Sequence[Term]) -> Query:
        (goal,) = substitute([statement.goal], {self.statements.B: self._term(self._barrier(self.z))})
        return query(statement.title, "transcendental", [*box, *statement.hypotheses, negation(goal)])

    def _step(self, model: Sequence[Expression]) -> Iterator[Query]:
        claim, size, one = self.claim, self.problem.size, Fraction(1)
        used = [term for k, term in enumerate(self.problem.dictionary) if any(row[size + k] for row in claim.K)]
        trees = [from_tree(term.tree, self.statements.zeta) for term in (*model, *used)]
        if conditions := domain(every(trees)):
            yield query("the closed loop is defined", "transcendental", [*self.box, negation(every(conditions))])
        features = [*map(self._in_z, (*map(Variable, range(size)), *(term.tree for term in self.problem.dictionary)))]
        noisy = [i for i, bound in enumerate(self.problem.noise) if bound]
        following = [
            combine([(one, self._in_z(expression.tree)), (Fraction(i in noisy), {monomial_of(size + i): one})])
            for i, expression in enumerate(model)
        ]
        for shift, row in zip(claim.offset, claim.K, strict=True):
            following.append(combine([(shift, {ONE: one}), *zip(row, features, strict=True)]))
        next_z = [combine([(one, x), (-middle, {ONE: one})]) for x, middle in zip(following, claim.center, strict=True)]
        before = self._barrier(self.z)
        increase = combine([(one, self._barrier(next_z)), (-claim.rate, before)])
        given = [*self.box, self._term(before) < self.statements.gamma]
        for i in noisy:
            given += [number(-self.problem.noise[i]) <= self.noise[i], self.noise[i] <= number(self.problem.noise[i])]
        yield query("step for the model", "transcendental", [*given, negation(self._term(increase) <= number(claim.c))])

    def _in_z(self, tree: Node) -> Polynomial:
        """Multiplied out around the centre, where the terms of B do not cancel."""

        def shifted(node: Node) -> Node:
            if isinstance(node, Apply):
                return Apply(node.op, tuple(map(shifted, node.args)))
            return node if isinstance(node, Number) else Apply("+", (node, Number(self.claim.center[node.index])))

        return expand(shifted(tree))

    def _barrier(self, z: Sequence[Polynomial]) -> Polynomial:
        monomials = list(dict.fromkeys(monomial for entry in z for monomial in entry))
        rows = [[entry.get(monomial, 0) for monomial in monomials] for entry in z]
        form = algebra.product(algebra.transposed(rows), algebra.product(self.claim.P, rows))
        return combine(
            (weight, {_times(left, right): Fraction(1)})
            for left, row in zip(monomials, form, strict=True)
            for right, weight in zip(monomials, row, strict=True)
        )

    def _term(self, polynomial: Polynomial) -> Term:
        return linear(
            (weight, Term("*", *(Term("power", self._atom(atom), numbers=(power,)) for atom, power in monomial)))
            for monomial, weight in polynomial.items()
        )

    def _atom(self, atom: Atom) -> Term:
        if isinstance(atom, int):
            return [*self.statements.z, *self.noise][atom]
        op, arguments = atom[0], [dict(argument) for argument in atom[1]]
        args = [number(part.get(ONE, 0)) if part.keys() <= {ONE} else self._term(part) for part in arguments]
        return fold(op, args) if op in ("min", "max") else Term("pow" if op == "^" else op, *args)


def _times(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(powers.items())
