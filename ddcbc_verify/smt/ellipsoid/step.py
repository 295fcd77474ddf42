"""`step` for the plants that the log admits and for the model, from cells that cover {B < gamma}."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.problem import Sample
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import Box, DataWitness, Leaf, ModelWitness, Outside, Split, StepWitness
from ddcbc_verify.core.witness import Cell as Node
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid.cells import Cell
from ddcbc_verify.smt.ellipsoid.levels import Levels
from ddcbc_verify.smt.ellipsoid.plants import Plants, Row, admitted
from ddcbc_verify.smt.ellipsoid.statements import explains, features_at
from ddcbc_verify.smt.ellipsoid.values import values_at
from ddcbc_verify.smt.logic import (
    Fact,
    Gap,
    assume,
    conclude,
    derive,
    discharge,
    instance,
    kind_of,
    require,
    satisfiable,
    triangle,
)
from ddcbc_verify.smt.smtlib import Query, Subject
from ddcbc_verify.smt.terms import Term, domain, dot, from_tree, named, number, substitute


def prove_step(levels: Levels, witness: StepWitness) -> set[Query]:
    try:
        return _Step(levels, witness, sharp=False).queries
    except Gap:
        if levels.statements.problem.data is None:
            raise
    # A log can be too ill-conditioned for values that are only as sharp as dReal can prove.
    return _Step(levels, witness, sharp=True).queries


def _leaves(box: Box, cells: Sequence[Node]) -> Iterator[tuple[Box, Leaf | Outside]]:
    """Read apart from the checker's, on purpose. That the cells cover the box is then a query."""
    pending = [box]
    for cell in cells:
        require(bool(pending), "there are more cells than the splits make")
        box = pending.pop()
        if isinstance(cell, Split):
            i = cell.variable
            require(0 <= i < len(box) and box[i][0] < cell.at < box[i][1], "a split lies outside its cell")
            pending += [(*box[:i], half, *box[i + 1 :]) for half in ((cell.at, box[i][1]), (box[i][0], cell.at))]
        else:
            yield box, cell


class _Step:
    def __init__(self, levels: Levels, witness: StepWitness, *, sharp: bool) -> None:
        self.levels, self.statements, self.box = levels, levels.statements, witness.box
        self.queries: set[Query] = set()
        problem = self.statements.problem
        require(len(self.box) == problem.size, "the box has the wrong length")
        self.inside = self._box_lemmas()
        self.data: tuple[Fact, list[Fact]] | None = None
        """`step` for the data, and that one plant explains the samples: the model, if its witness says that it does."""
        if problem.data is not None:
            if witness.data is None:
                raise Gap("there is no witness for the plants that the log admits")
            model = witness.model if problem.model else None
            example = model.plant if model and model.cells is None and not model.terms else None
            self._prove_data(problem.data.samples, witness.data, example, sharp)
        if problem.model is not None:
            if witness.model is None:
                raise Gap("there is no witness for the model")
            self._prove_model(problem.model, witness.model)

    def _box_lemmas(self) -> list[Fact]:
        """The walls of the box hold where B < gamma."""
        statements = self.statements
        facts = [assume(statements.gamma > statements.B)]
        for face in Region(self.box).faces:
            beyond = self.levels.beyond("B >= gamma outside the box", face)
            facts.append(discharge(beyond, statements.limit(face).hypotheses))
        return derive("the box holds B < gamma", "linear", statements.walls(self.box), facts, [statements.B])

    def _prove_data(self, samples: Sequence[Sample], witness: DataWitness, model: Matrix | None, sharp: bool) -> None:
        statements, problem = self.statements, self.statements.problem
        algebra.require_shape(witness.plant, len(problem.states), len(problem.features), "the witness's plant")
        values = values_at(statements, samples, sharp=sharp)

        @cache
        def rows_of(index: int) -> list[tuple[int, Row]]:
            require(0 <= index < len(witness.enclosures), "a cell names an unknown enclosure")
            enclosure = witness.enclosures[index]
            require(set(enclosure.states) <= set(range(len(problem.states))), "an enclosure has bad states")
            plants = Plants(statements, samples, values, enclosure)
            return [(i, plants.row(i, witness.plant[i])) for i in enclosure.states]

        def rows(leaf: Leaf) -> list[Row]:
            pairs = sorted((pair for index in leaf.enclosures for pair in rows_of(index)), key=lambda pair: pair[0])
            require([i for i, _ in pairs] == list(range(len(problem.states))), "a cell must cover each state once")
            return [row for _, row in pairs]

        statement = statements.step_for_data(samples)
        fact = self._cover("the data", problem.dictionary, witness.cells, rows)
        self.queries |= conclude(statement.hypotheses, statement.goal, fact)
        # Some A explains the samples, whatever values the premises leave to the terms; and they leave some.
        plant, what = (witness.plant, "the witness's plant") if model is None else (model, "the model")
        algebra.require_shape(plant, len(problem.states), len(problem.features), f"{what}'s matrix")
        explained = admitted(statements, samples, values, plant, what)
        self.data = fact, explained
        self.queries.update(*(f.queries for f in explained))
        premises = [fact.formula for facts in values.facts for fact in facts.values()]
        last = substitute(statement.hypotheses[-len(problem.states) :], self._plant_values(plant))
        unknown = [term for features in (statements.features, *values.features) for term in features[problem.size :]]
        self._meetable("the hypotheses of step for the data", [statement.hypotheses[0], *last, *premises], unknown)

    def _plant_values(self, plant: algebra.Rows) -> dict[Term, Term]:
        rows = zip(self.statements.plant, plant, strict=True)
        return {a: number(value) for symbols, row in rows for a, value in zip(symbols, row, strict=True)}

    def _meetable(self, title: str, formulas: Sequence[Term], unknown: Sequence[Term]) -> None:
        """At the centre, where they are linear."""
        center = dict(zip(self.statements.zeta, map(number, self.statements.claim.center), strict=True))
        self.queries.add(satisfiable(title, "linear", substitute(formulas, center), substitute(unknown, center)))

    def _prove_model(self, model: Sequence[Expression], witness: ModelWitness) -> None:
        statements, problem = self.statements, self.statements.problem
        statement, terms = statements.step_for_model(model), problem.dictionary + witness.terms
        features = features_at(terms, statements.zeta)
        algebra.require_shape(witness.plant, len(model), len(features), "the model's matrix")
        right_sides = [from_tree(expression.tree, statements.zeta) for expression in model]
        self._meetable("the hypotheses of step for the model", statement.hypotheses, right_sides)
        box = statements.walls(self.box)
        for name, expression, term in zip(problem.states, model, right_sides, strict=True):
            own = [assume(box[2 * i + k]) for i in expression.variables for k in (0, 1)]
            subject, kind = Subject("domain", f"the model of {name}"), kind_of(term, len(own) // 2)
            for fact in derive(f"the domain of {subject.of}", kind, domain(term), own, subject=subject):
                self.queries |= fact.queries

        states = list(zip(statements.next_state, witness.plant, map(number, problem.noise), strict=True))
        near = [[(1, assume(hypothesis))] for hypothesis in statement.hypotheses[1:]]
        title = "the model is the stated combination of terms"
        if witness.cells is None:
            if self.data is None or witness.terms:
                raise Gap("the model is not one of the plants that the samples admit")
            for_data, explained = self.data
            goals = [explains([*map(number, row)], features, x, noise) for x, row, noise in states]
            unused = [f for f, *column in zip(features, *witness.plant, strict=True) if not any(column)]
            given = triangle(title, list(zip(goals, near, strict=True)), unused)
            fact = instance(for_data, self._plant_values(witness.plant), *given, *explained)
        else:
            errors = [named(f"error{i + 1}", x - dot(row, features)) for i, (x, row, _) in enumerate(states)]
            goals = [abs(error) <= noise for error, (_, _, noise) in zip(errors, states, strict=True)]
            facts = triangle(title, list(zip(goals, near, strict=True)))
            rows = [Row(row, (), (), (), e, fact) for row, e, fact in zip(witness.plant, errors, facts, strict=True)]
            fact = self._cover("the model", terms, witness.cells, lambda _: rows)
        self.queries |= conclude(statement.hypotheses, statement.goal, fact)

    def _cover(
        self, what: str, terms: Sequence[Expression], cells: Sequence[Node], rows: Callable[[Leaf], list[Row]]
    ) -> Fact:
        statements = self.statements
        facts = [assume(statements.gamma > statements.B), *self.inside]
        try:
            for box, node in _leaves(self.box, cells):
                if isinstance(node, Outside):
                    region = Region(box)
                    outside = self.levels.on("B >= gamma on a cell", region, node.weights)
                    facts.append(discharge(outside, statements.inside(region)))
                else:
                    cell = Cell(statements, terms, box, node)
                    facts.append(discharge(cell.prove(rows(node)), statements.walls(box)))
                    self.queries.add(cell.satisfiable)
        except Gap as gap:
            raise Gap(f"for {what}, {gap}") from None
        goal, folded = statements.decrease(statements.next_z), [statements.B, statements.barrier(statements.next_z)]
        return derive(f"the cells for {what} cover B < gamma", "linear", [goal], facts, folded)[0]
