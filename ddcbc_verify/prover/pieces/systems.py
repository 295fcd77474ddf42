"""The facts that bear on a breach, as a solver gets them, and what it gives back."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from ddcbc_verify.checker.pieces.contradictions import prove_contradiction
from ddcbc_verify.checker.pieces.rules import loosen
from ddcbc_verify.checker.pieces.scope import Fact, Scope, variable
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Contradiction, Loosen, Product, Rule

Point = dict[str, float]

_OF_TERMS = ("term[", "gap[")
_ALL_FACTS_UP_TO = 10
"""Variables. Beyond this many, if each fact has only a few of them, just the facts next to the breach are used."""


@dataclass(frozen=True)
class System:
    """`facts` are expanded. `goals` names those that are to be refuted, and `variables` are the free ones."""

    scope: Scope
    facts: dict[str, Fact]
    goals: Sequence[str]
    variables: Sequence[str]

    def span(self, name: str) -> tuple[float, float]:
        low, high = self.scope.span(name)
        return -float("inf") if low is None else float(low), float("inf") if high is None else float(high)

    def degree(self, names: Iterable[str]) -> int:
        return max((self.facts[name].form.degree for name in names), default=0)

    def accepted(
        self, products: Sequence[Product], margin: Fraction, corners: Sequence[str] = (), lemmas: Sequence[Loosen] = ()
    ) -> list[Rule] | None:
        """The rules, if the checker takes them."""
        rule = Contradiction(tuple(products), margin, tuple(corners))
        try:
            with self.scope.nested():
                for lemma in lemmas:
                    loosen(self.scope, lemma)
                prove_contradiction(self.scope, rule)
        except Rejected:
            return None
        return [*lemmas, rule]


@dataclass
class Answer:
    """The rules of a contradiction, or else points at which the facts seem to hold."""

    rules: list[Rule] | None = None
    points: list[Point] = field(default_factory=list)
    is_clear: bool = False
    """The method failed by more than rounding could explain."""
    tangents: list[Poly] = field(default_factory=list)
    """Each is at most 0 on an ellipsoid of the facts, and as a lemma would rule out what defeated the method."""
    across: Poly | None = None
    """A plane through the middle of the cloud that defeated the method. Neither side can hold that cloud."""


class FactIndex:
    """Finds the facts near some variables without looking at the others, which a network has by the thousand."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.by_variable: dict[str, list[str]] = defaultdict(list)
        for name, fact in scope.facts.items():
            for used in fact.form.variables:
                self.by_variable[used].append(name)
        count = sum(not name.startswith("term[") for name in self.by_variable)
        widest = max((len(fact.form.variables) for fact in scope.facts.values()), default=0)
        self.is_large = count > max(_ALL_FACTS_UP_TO, 2 * widest)

    def ancestry(self, names: Iterable[str]) -> set[str]:
        """These variables, and all that their definitions and bounds are made of."""
        scope, found, pending = self.scope, set(), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += scope.definitions[name].variables if name in scope.definitions else ()
                for gain, form in scope.bounds[name].summands if name in scope.bounds else ():
                    pending += form.variables if gain else ()
                if name.startswith("term["):
                    pending += self._arguments(name[5:-1])
        return found

    def _arguments(self, term: str) -> set[str]:
        gaps = (self.scope.facts.get(f"gap[{term},{k}]") for k in range(8))
        return {name for gap in gaps if gap for name in gap.form.variables}

    def _bears_on(self, fact: str, near: set[str], closest: bool) -> bool:
        if fact.startswith(_OF_TERMS):
            return f"term[{fact.partition('[')[2].partition(',')[0].rstrip(']')}]" in near
        if not closest:
            return True
        names = [name for name in self.scope.facts[fact].form.variables if not name.startswith(("[", "energy["))]
        return 2 * sum(name in near for name in names) > len(names)

    def system(self, goals: Sequence[str], mark: int, around: Iterable[str] = (), *, closest: bool = False) -> System:
        """`mark` is the number of cuts that say nothing but ranges.

        The `closest` facts are those that are mostly about the goals' variables. Neighbours then count by their ranges.
        """
        scope = self.scope
        seeds = [*around, *(name for goal in goals for name in scope.facts[goal].form.variables)]
        if self.is_large and seeds:
            near = self.ancestry(seeds)
            names = [fact for name in sorted(near) for fact in self.by_variable.get(name, ())]
            names = [name for name in dict.fromkeys(names) if self._bears_on(name, near, closest)]
            names += [f"cut[{k}]" for k in range(mark, scope.cuts)]
            ranged = sorted(near | {f"energy[{name[2:-1]}]'" for name in near if name.startswith("w[")})
        else:
            # The facts of a term that nothing else names would only add a variable that has no bound.
            named = (
                v for name, fact in scope.facts.items() if not name.startswith(_OF_TERMS) for v in fact.form.variables
            )
            near = self.ancestry([*seeds, *named])
            names, ranged = [name for name in scope.facts if self._bears_on(name, near, False)], list(scope.ranges)
        for name in ranged:
            ends = scope.ranges.get(name, ()) if name in scope.definitions else ()
            names += [f"{side}[{name}]" for side, end in zip(("low", "high"), ends, strict=False) if end is not None]
        facts = {}
        for name in dict.fromkeys([*goals, *names]):
            fact = scope.fact(name)
            form = scope.expand(fact.form)
            if name not in goals and not form.variables and fact.relation != ">" and _is_true(form, fact.relation):
                continue
            # A free variable's range says as much as such a fact does, unless that is strict.
            if (
                name in goals
                or fact.relation != ">="
                or len(form.variables) > 1
                or form.degree > 1
                or form is not fact.form
            ):
                facts[name] = Fact(form, fact.relation)
        variables = {name for fact in facts.values() for name in fact.form.variables}
        variables |= {name for seed in around for name in scope.expand(variable(seed)).variables}
        return System(scope, facts, goals, sorted(variables))


def _is_true(constant: Poly, relation: str) -> bool:
    """Such facts, as a branch leaves them, would let a program find a room of 0 where there is less."""
    return not constant or (relation == ">=" and constant[()] > 0)
