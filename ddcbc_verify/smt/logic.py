"""The only ways to make a `Fact`. A fact is true if its queries get their expected answers.

Whatever needs arithmetic is a query. The other rules are those of first-order logic, and `change_variables`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod

from ddcbc_verify.smt.smtlib import Kind, Query, Subject, query
from ddcbc_verify.smt.terms import (
    ZERO,
    Rational,
    Term,
    domain,
    equal,
    every,
    is_algebraic,
    linear,
    negation,
    parts_of,
    some,
    substitute,
)

_MAX_ALGEBRAIC_VARIABLES = 3
_MAX_ALGEBRAIC_DEGREE = 8


class Gap(Exception):
    """No argument could be built from the witness. The obligation may still be true."""


def require(condition: bool, reason: str) -> None:
    if not condition:
        raise Gap(reason)


@dataclass(frozen=True, eq=False)
class Fact:
    """For all values of the variables, `hypotheses` imply `formula`."""

    formula: Term
    hypotheses: frozenset[Term]
    queries: frozenset[Query]


Weighted = Sequence[tuple[Rational, Fact]]
Step = tuple[Term, Weighted]
"""A goal, and the weighted facts that add up to it."""


def _following(formulas: Iterable[Term], facts: Iterable[Fact], *queries: Query) -> list[Fact]:
    hypotheses: set[Term] = set()
    needed = set(queries)
    for fact in facts:
        hypotheses |= fact.hypotheses
        needed |= fact.queries
    support = frozenset(hypotheses), frozenset(needed)
    return [Fact(formula, *support) for formula in formulas]


def assume(formula: Term) -> Fact:
    return Fact(formula, frozenset({formula}), frozenset())


def kind_of(term: Term, variables: int) -> Kind:
    """Z3 takes the algebraic terms that it can decide quickly, and leaves the rest to dReal."""
    powers = prod(max(part.numbers[0], 1) for part in parts_of(term) if part.op == "power")
    small = variables <= _MAX_ALGEBRAIC_VARIABLES and powers <= _MAX_ALGEBRAIC_DEGREE
    return "term" if small and is_algebraic(term) else "transcendental"


def derive(
    title: str,
    kind: Kind,
    goals: Sequence[Term],
    facts: Sequence[Fact] = (),
    folded: Iterable[Term] = (),
    subject: Subject | None = None,
) -> list[Fact]:
    """A solver shows that `facts` imply each goal, and that the goals are defined wherever `facts` hold."""
    given, folded = [fact.formula for fact in facts], frozenset(folded)
    queries = [query(title, kind, [*given, negation(every(goals))], folded, subject=subject)] if goals else []
    # dReal drops the points where a term is undefined, so it would find nothing wrong with them.
    if not folded and (conditions := domain(every(goals))):
        queries.append(query(f"{title}: where defined", kind, [*given, negation(every(conditions))], subject=subject))
    return _following(goals, facts, *queries)


def combine(title: str, steps: Sequence[Step], folded: Iterable[Term] = ()) -> list[Fact]:
    """Each goal `a ≤ b` is a sum of such facts with weights ≥ 0: a solver multiplies out to check that."""
    checks = []
    for goal, parts in steps:
        rest: list[tuple[Rational, Term]] = []
        summands: list[tuple[Rational, Term]] = [(-1, goal), *((weight, fact.formula) for weight, fact in parts)]
        for weight, formula in summands:
            require(formula.op == "<=", "only inequalities can be added")
            rest += [(weight, formula.args[0]), (-weight, formula.args[1])]
        require(all(weight >= 0 for weight, _ in parts), f"a multiplier is negative in {title}")
        checks.append(Term("<=", ZERO, linear(part for part in rest if part[1] is not ZERO)))
    return _checked(title, steps, checks, folded)


def triangle(title: str, steps: Sequence[Step], folded: Iterable[Term] = ()) -> list[Fact]:
    """Each goal `|x| ≤ b` follows from facts `|xᵢ| ≤ bᵢ`: a solver checks x = Σ wᵢ·xᵢ and Σ |wᵢ|·bᵢ ≤ b."""
    checks = []
    for goal, parts in steps:
        value, bound = sides(goal)
        summands = [(weight, *sides(fact.formula)) for weight, fact in parts]
        checks.append(equal(value - linear((weight, x) for weight, x, _ in summands), ZERO))
        checks.append(Term("<=", ZERO, bound - linear((max(weight, -weight), b) for weight, _, b in summands)))
    return _checked(title, steps, checks, folded)


def sides(formula: Term) -> tuple[Term, Term]:
    """(x, b) of `|x| ≤ b`."""
    require(formula.op == "<=" and formula.args[0].op == "abs", "a bound on a magnitude is needed")
    return formula.args[0].args[0], formula.args[1]


def _checked(title: str, steps: Sequence[Step], checks: Sequence[Term], folded: Iterable[Term]) -> list[Fact]:
    if not steps:
        return []
    identity = query(title, "identity", [some(map(negation, checks))], folded)
    return [_following([goal], (fact for _, fact in parts), identity)[0] for goal, parts in steps]


def instances(facts: Sequence[Fact], values: Mapping[Term, Term], *given: Fact) -> list[Fact]:
    """`facts` with terms put in for variables, less the hypotheses that `given` prove."""
    require(all(key.op == "variable" for key in values), "only variables can be replaced")
    hypotheses = frozenset[Term]().union(*(fact.hypotheses for fact in facts))
    terms = substitute([*(fact.formula for fact in facts), *hypotheses], values)
    proved = {fact.formula: fact for fact in given}
    support = [proved.get(hypothesis) or assume(hypothesis) for hypothesis in terms[len(facts) :]]
    return _following(terms[: len(facts)], support, *frozenset[Query]().union(*(fact.queries for fact in facts)))


def instance(fact: Fact, values: Mapping[Term, Term], *given: Fact) -> Fact:
    return instances([fact], values, *given)[0]


def rewrite(facts: Sequence[Fact], equalities: Sequence[Fact]) -> list[Fact]:
    """Put b for a in the formulas, for each fact `|a − b| ≤ 0`."""
    replacements = {}
    for equality in equalities:
        difference, bound = sides(equality.formula)
        require(bound == ZERO and difference.op == "sum" and difference.numbers == (1, -1), "an equality is needed")
        replacements[difference.args[0]] = difference.args[1]
    return _following(substitute([fact.formula for fact in facts], replacements), [*facts, *equalities])


def discharge(fact: Fact, hypotheses: Sequence[Term]) -> Fact:
    return Fact(Term("=>", every(hypotheses), fact.formula), fact.hypotheses - set(hypotheses), fact.queries)


def change_variables(fact: Fact, images: Mapping[Term, Term], one_to_one: Fact) -> Fact:
    """A fact about the images of an affine map holds for any values, since a square map that is one-to-one is onto.

    `images` takes terms `offset + named sum of the old variables` to the terms that replace them. No old variable is in
    an offset. `one_to_one` says that all of the old variables are 0 if all of those sums are.
    """
    shapes = [image.op == "sum" and image.numbers == (1, 1) for image in images]
    require(all(shapes), "a change of variables must be affine")
    sums = [image.args[1] for image in images]
    require(
        all(term.op == "name" and term.args[0].op == "sum" for term in sums), "a change of variables must be affine"
    )
    old = {part for term in sums for part in term.args[0].args}
    require(old.isdisjoint(parts_of(*(image.args[0] for image in images))), "an offset depends on the coordinates")
    require(len(old) == len(images) and all(part.op == "variable" for part in old), "the basis is singular")
    zeros = one_to_one.formula.op == "and" and set(one_to_one.formula.args) == {equal(part, ZERO) for part in old}
    require(zeros and one_to_one.hypotheses <= {equal(term, ZERO) for term in sums}, "the basis may be singular")
    formula, *hypotheses = substitute([fact.formula, *fact.hypotheses], images)
    require(old.isdisjoint(parts_of(formula, *hypotheses)), "a lemma depends on the coordinates")
    return Fact(formula, frozenset(hypotheses), fact.queries | one_to_one.queries)


def conclude(hypotheses: Iterable[Term], goal: Term, fact: Fact) -> frozenset[Query]:
    """The queries that prove `goal` from `hypotheses`, once `fact` is seen to say just that."""
    require(fact.formula == goal and fact.hypotheses <= set(hypotheses), "the lemmas do not give the obligation")
    return fact.queries


def satisfiable(title: str, kind: Kind, formulas: Iterable[Term], folded: Iterable[Term] = ()) -> Query:
    return query(f"{title} can be met", kind, formulas, folded, "sat")
