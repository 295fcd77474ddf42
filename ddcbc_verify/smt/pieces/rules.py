"""Walks a derivation, so that its cases leave out no point of a task's scope and each case ends in a query."""

from collections.abc import Iterator, Sequence

from ddcbc_verify.core.derivations import Branch, Conclude, Contradiction, Cut, Linearise, Loosen, Rule
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.smt import terms as smt
from ddcbc_verify.smt.logic import Gap, assume, derive, kind_of, require
from ddcbc_verify.smt.pieces import leaves
from ddcbc_verify.smt.pieces.compiling import term_variable, unbounded_growth
from ddcbc_verify.smt.pieces.context import Context, Reason, Table
from ddcbc_verify.smt.pieces.formulas import (
    Fact,
    Formula,
    between,
    dot,
    every,
    number,
    polynomial,
    some,
    variable,
)
from ddcbc_verify.smt.pieces.guide import Guide
from ddcbc_verify.smt.pieces.settings import Bound
from ddcbc_verify.smt.pieces.tasks import Breach, Task
from ddcbc_verify.smt.smtlib import Query, Subject

_BREACHES_PER_QUERY = 5
"""With more, the pivots of the simplex method cost more than another query does."""


def prove_task(context: Context, task: Task) -> None:
    context.title = task.scope.name
    with context.case():
        _Walk(context, task).settle(task.scope.derivation.rules, concluding=True)


def envelope_lemma(term: Expression, rule: Linearise) -> list[Query]:
    """The term is defined and in its envelope on the box. Its variables go by their place in it, so lemmas recur."""
    envelope, point = rule.envelope, smt.variables("zeta", len(term.variables))
    value = smt.from_tree(term.tree, dict(zip(term.variables, point, strict=True)))
    z = [x - smt.number(middle) for x, middle in zip(point, rule.center, strict=True)]
    residual = value - smt.number(envelope.offset) - smt.dot(envelope.slopes, z)
    goal = abs(residual) <= smt.number(envelope.radius) + smt.dot(envelope.sector, map(abs, z))
    pairs = zip(point, rule.box, strict=True)
    walls = [assume(wall) for x, (low, high) in pairs for wall in (smt.number(low) <= x, x <= smt.number(high))]
    subject = Subject("envelope", term.text, (term, rule))
    (fact,) = derive(f"the envelope of {term.text}", kind_of(value, len(point)), [goal], walls, subject=subject)
    return sorted(fact.queries, key=lambda query: query.order)


class _Walk:
    def __init__(self, context: Context, task: Task) -> None:
        scope, loop = task.scope, task.scope.loop
        self.context, self.task, self.terms, self.guide = context, task, scope.terms, Guide(context)
        self.linearised: Table[int, bool] = context.table()
        self.cut_on: Table[str, bool] = context.table()
        self.branched: Table[int, bool] = context.table()
        self.guards = {guard for node in scope.expressions for guard in self.terms.guards(node)}
        flow = task.flows_in is not None
        self.of_faces = set(loop.claim.variables(loop.problem) if flow else ())
        self.growing = sorted({loop.names[i] for node in scope.expressions if flow for i in unbounded_growth(node)})
        for name, value in scope.definitions:
            context.define(name, value)
        for name, fact in scope.facts.items():
            self._assume(fact, name)
        for fact in scope.ranges:
            self._assume(fact)
        for bound in scope.bounds:
            self._bound(bound)

    def _assume(self, fact: Fact, name: str | None = None) -> None:
        self.context.assume(fact)
        self.guide.learn(fact, name)

    def _bound(self, bound: Bound) -> None:
        self.context.assume(*bound.sides, *bound.signs.values(), *bound.squares.values())
        if not (bound.summands or bound.constant):
            self.context.define(bound.name, number(0))
        self.guide.learn_bound(bound)

    def settle(self, rules: Sequence[Rule], *, concluding: bool) -> None:
        pending = iter(rules)
        self._tree(pending, concluding)
        require(next(pending, None) is None, "a derivation has rules left over")

    def _tree(self, rules: Iterator[Rule], concluding: bool) -> None:
        """The last case of each rule goes on in this loop, so that a long chain takes no depth."""
        context = self.context
        for rule in rules:
            match rule:
                case Cut():
                    form = polynomial(rule.form.items())
                    for name in form.names:
                        self.cut_on.put(name, True)
                    with context.case():
                        self._assume(Fact(form, ">"), self.guide.next_name())
                        self._tree(rules, concluding)
                    self._assume(Fact(-form), self.guide.next_name())
                case Branch():
                    *cases, last = self.terms.cases(rule.term)
                    self.branched.put(rule.term, True)
                    for value in cases:
                        with context.case():
                            context.define(term_variable(rule.term), value)
                            self._tree(rules, concluding)
                    context.define(term_variable(rule.term), last)
                case Linearise():
                    self._linearise(rule)
                case Loosen():
                    leaves.loosen(self.guide, rule)
                case Contradiction():
                    return context.refute("a contradiction", None, leaves.contradiction(self.guide, rule))
                case Conclude():
                    require(concluding, "a refutation cannot conclude")
                    return self._conclude(rule)
        raise Gap("a derivation ends too soon")

    def _linearise(self, rule: Linearise) -> None:
        term, envelope = self.terms[rule.term], rule.envelope
        names = [self.terms.names[i] for i in term.variables]
        lengths = {len(rule.box), len(rule.center), len(envelope.slopes), len(envelope.sector)}
        require(lengths == {len(names)}, f"the envelope of {term.text} has the wrong length")
        walls = [wall for name, ends in zip(names, rule.box, strict=True) for wall in between(name, *ends)]
        self.context.show(f"the box of {term.text}", walls, self.guide.behind_spans(names))
        self.context.need(envelope_lemma(term, rule))
        z = [variable(name) - number(middle) for name, middle in zip(names, rule.center, strict=True)]
        bound = Bound(f"r[{rule.term}]", envelope.radius, zip(envelope.sector, z, strict=True))
        new = [bound.name, *(name for size in bound.sizes.values() for name in size.names)]
        require(not any(name in self.cut_on for name in new), "a cut names a residual that has no bound yet")
        plane = number(envelope.offset) + dot(envelope.slopes, z)
        self.context.define(term_variable(rule.term), plane + variable(bound.name))
        self._bound(bound)
        self.linearised.put(rule.term, True)

    def _conclude(self, rule: Conclude) -> None:
        task, context = self.task, self.context
        require(rule.target in task.targets, "a derivation concludes with a piece that is no target")
        require(all(any(k in self.linearised for k in guard) for guard in self.guards), "a term may be undefined")
        if task.flows_in is not None:
            by_state = not self.branched and self.cut_on.keys() <= self.of_faces
            require(by_state or rule.target == task.flows_in, "the target of a flow depends on more than the state")
            for name in self.growing:
                low, high, reasons = self.guide.span(name)
                require(low is not None and high is not None, f"a solution may escape, as {name} is unbounded")
                context.show(f"{name} is bounded", between(name, low, high), reasons)
        self._rule_out(task.breaches(rule.target), rule)

    def _rule_out(self, breaches: Sequence[Breach], rule: Conclude) -> None:
        batch: list[Formula] = []
        reasons: set[Reason] = set()
        for index, breach in enumerate(breaches):
            refutation = rule.refutations.get(index, ())
            if (enough := leaves.against(self.guide, breach, refutation)) is None:
                with self.context.case():
                    for k, fact in enumerate(breach):
                        self._assume(fact, f"breach[{k}]")
                    self.settle(refutation, concluding=False)
            else:
                batch.append(every(breach))
                reasons |= enough
            if batch and (len(batch) == _BREACHES_PER_QUERY or index == len(breaches) - 1):
                self.context.refute(f"no breach of target {rule.target}", some(batch), reasons)
                batch, reasons = [], set()
