"""One function for each rule of a derivation, and the walk over its tree."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from flint import fmpq

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.envelopes import prove_envelope
from ddcbc_verify.checker.intervals import ZERO, Interval
from ddcbc_verify.checker.matrices import total
from ddcbc_verify.checker.pieces.contradictions import is_false, prove_contradiction
from ddcbc_verify.checker.pieces.scope import KINKS, Fact, Scope, exactly, is_total_step, term_variable, variable
from ddcbc_verify.checker.pieces.tasks import Task
from ddcbc_verify.checker.rejection import Rejected, multipliers, rational, require
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Branch, Conclude, Contradiction, Cut, Derivation, Linearise, Loosen, Rule
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Apply, Expression, Node, format_tree, size_of, variables_of, walk

MAX_DEPTH = 100


def linearise(scope: Scope, rule: Linearise) -> None:
    """Where the envelope holds, the term is offset + Σ slopesᵢ·zᵢ + r, with |r| ≤ radius + Σ sectorᵢ·|zᵢ|."""
    require(term_variable(rule.term) not in scope.definitions, "a term has its value already")
    names, envelope = [scope.names[index] for index in variables_of(scope.terms[rule.term])], rule.envelope
    for name, (low, high) in zip(names, rule.box, strict=True):
        least, most = scope.span(name)
        inside = least is not None and most is not None and rational(low) <= least and most <= rational(high)
        require(inside, f"{name} may leave the box of an envelope")
    offsets = [variable(name) - rational(middle) for name, middle in zip(names, rule.center, strict=True)]
    summands = [*zip(map(rational, envelope.sector), offsets, strict=True)]
    residual = scope.bound(f"r[{rule.term}]", rational(envelope.radius), summands)
    plane = Poly.sum(offset * rational(slope) for offset, slope in zip(offsets, envelope.slopes, strict=True))
    scope.define(term_variable(rule.term), plane + residual + rational(envelope.offset))


def peak(scope: Scope, form: Poly) -> fmpq | None:
    """A bound on the magnitude of `form`, from the spans of the variables that it expands to."""
    expanded = scope.expand(form)
    below, above = scope.least(expanded), scope.least(-expanded)
    return None if below is None or above is None else max(-below, -above, ZERO)


def loosen(scope: Scope, rule: Loosen) -> None:
    """By Cauchy–Schwarz, |d| ≤ Σ|pₖ| and Σ 1/λₖ ≤ 1 give d² ≤ Σ λₖ·pₖ²."""
    require(rule.variable in scope.bounds, f"{excerpt(rule.variable)} has no bound")
    covered, summands = scope.bounds[rule.variable]
    weights, constant = multipliers(rule.weights, 1 + len(summands), "a bound's summands"), rational(rule.constant)
    squares = [Poly.constant(weights.get(0, ZERO) * constant**2)]
    for k, (gain, form) in enumerate(summands, 1):
        if k in weights:
            squares.append(scope.multiply(form, form) * (weights[k] * gain**2))
        elif gain:
            if (size := peak(scope, form)) is None:
                raise Rejected(f"a summand of {rule.variable} is unbounded")
            covered = covered + gain * size
    require(ZERO <= covered <= constant, f"the constant does not cover the bound of {rule.variable}")
    if not weights:
        scope.narrow(rule.variable, -constant, constant)
        return
    shares = total(1 / weight for weight in weights.values())
    require(
        shares <= 1 and (0 in weights or not constant), f"the weights on the bound of {rule.variable} are too small"
    )
    scope.cut(Fact(Poly.sum(squares) - variable(rule.variable) * variable(rule.variable)))


def growing_variables(node: Node) -> set[int]:
    """Where these are bounded and the expression is defined, it grows at most linearly in the others."""
    if not isinstance(node, Apply):
        return set()
    if node.op in ("+", *KINKS) or (node.op == "*" and sum(bool(variables_of(part)) for part in node.args) <= 1):
        return set().union(*map(growing_variables, node.args))
    return set(variables_of(node))


class Deriving:
    """Follows one derivation. `lemmas` holds the envelopes that are proved already."""

    def __init__(self, task: Task, derivation: Derivation, budget: Budget, lemmas: set[object]) -> None:
        self.task, self.terms, self.lemmas = task, derivation.terms, lemmas
        self.scope, self.targets = task.scope([term.tree for term in self.terms], budget), set(task.targets)
        self._whole(derivation.rules, refuting=False, depth=0)

    def _whole(self, rules: Sequence[Rule], *, refuting: bool, depth: int) -> None:
        remaining = iter(rules)
        self._follow(remaining, refuting, depth, pinned=False)
        require(next(remaining, None) is None, "rules are left over")

    def _follow(self, rules: Iterator[Rule], refuting: bool, depth: int, pinned: bool) -> None:
        """Takes the rules of one subtree. Its last branch goes on in this call, so a long chain needs no depth.

        In a flow, the target is `pinned` to the task's own piece below any case that the state alone does not decide.
        """
        require(depth <= MAX_DEPTH, "a derivation is nested too deep")
        scope, flow = self.scope, self.task.flow
        for rule in rules:
            scope.budget.spend(2)
            match rule:
                case Cut():
                    form = exactly(rule.form)
                    early = (name for name in form.variables if name.startswith("r[") and name not in scope.bounds)
                    require(not any(early), "a cut names a residual that has no value yet")
                    pinned |= flow is not None and not form.variables <= flow
                    with scope.nested():
                        scope.cut(Fact(form, ">"))
                        self._follow(rules, refuting, depth + 1, pinned)
                    scope.cut(Fact(-form))
                case Branch():
                    self._term(rule.term)
                    *others, last = scope.choices(rule.term)
                    pinned |= flow is not None
                    for value in others:
                        with scope.nested():
                            scope.define(term_variable(rule.term), value)
                            self._follow(rules, refuting, depth + 1, pinned)
                    scope.define(term_variable(rule.term), last)
                case Linearise():
                    self._prove_envelope(rule)
                    linearise(scope, rule)
                case Loosen():
                    loosen(scope, rule)
                case Contradiction():
                    prove_contradiction(scope, rule)
                    return
                case Conclude():
                    require(not refuting, "a breach must end in a contradiction")
                    require(not pinned or rule.target == self.task.piece, "the target depends on more than the state")
                    self._conclude(rule, depth)
                    return
        raise Rejected("the rules end before the tree does")

    def _term(self, index: int) -> Expression:
        require(0 <= index < len(self.terms), "a rule names an unknown term")
        self.scope.budget.spend(size_of(self.terms[index].tree) / 4)
        return self.terms[index]

    def _prove_envelope(self, rule: Linearise) -> None:
        term = self._term(rule.term)
        require(len(rule.box) == len(rule.center) == len(term.variables), "an envelope's box has the wrong length")
        require(all(low <= high for low, high in rule.box), "an envelope's box is empty")
        if (lemma := (term.tree, rule.box, rule.center, rule.envelope)) not in self.lemmas:
            box = {i: Interval(rational(a), rational(b)) for i, (a, b) in zip(term.variables, rule.box, strict=True)}
            center = dict(zip(term.variables, map(rational, rule.center), strict=True))
            prove_envelope(term, rule.envelope, box, center, self.scope.budget)
            self.lemmas.add(lemma)

    def _conclude(self, rule: Conclude, depth: int) -> None:
        scope = self.scope
        require(rule.target in self.targets, "a conclusion names a piece that cannot be its target")
        scope.budget.spend(size_of(*self._partial_trees) / 4 + len(self._growing))
        for tree in self._partial_trees:
            if not scope.is_defined(tree):
                raise Rejected(f"{excerpt(format_tree(tree, scope.names))} may be undefined")
        for name in self._growing:
            require(all(end is not None for end in scope.span(name)), f"{name} is unbounded, so a solution may escape")
        breaches = self.task.breaches(rule.target)
        require(all(0 <= index < len(breaches) for index in rule.refutations), "a conclusion names an unknown breach")
        for index, breach in enumerate(breaches):
            if index not in rule.refutations:
                require(any(is_false(scope, fact) for fact in breach), f"breach {index} is not ruled out")
                continue
            with scope.nested():
                for k, fact in enumerate(breach):
                    scope.assume(f"breach[{k}]", fact)
                self._whole(rule.refutations[index], refuting=True, depth=depth + 1)

    @cached_property
    def _partial_trees(self) -> list[Node]:
        steps = ((tree, (part for part in walk(tree) if isinstance(part, Apply))) for tree in self.task.trees)
        return [tree for tree, parts in steps if not all(map(is_total_step, parts))]

    @cached_property
    def _growing(self) -> list[str]:
        trees = () if self.task.flow is None else self.task.trees
        return [self.scope.names[index] for index in sorted(set().union(*map(growing_variables, trees)))]
