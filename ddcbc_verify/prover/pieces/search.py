"""The derivation of one task: ranges first, then cells that are split until each is settled."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.contradictions import is_false
from ddcbc_verify.checker.rejection import Rejected, fraction
from ddcbc_verify.checker.rules import MAX_DEPTH, growing_variables, linearise, loosen, peak
from ddcbc_verify.checker.scope import Fact, exactly, term_variable
from ddcbc_verify.checker.tasks import Breach, Task
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Branch, Conclude, Cut, Derivation, Loosen, Rule
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.expressions import Expression, format_tree, is_polynomial
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces.ellipsoids import ellipsoid_of
from ddcbc_verify.prover.pieces.points import TOLERANCE, Values
from ddcbc_verify.prover.pieces.ranges import guessed_ends
from ddcbc_verify.prover.pieces.refutation import refute
from ddcbc_verify.prover.pieces.systems import Answer, FactIndex, Point
from ddcbc_verify.prover.pieces.terms import envelope_for, is_kink, names_in, terms_of

_MAX_SPLITS = min(40, MAX_DEPTH // 2)
_TRIED_TARGETS = 4
_NARROWER = Fraction(9, 10)
_MAX_MULTIPLIED_OUT = 4
"""Variables, for sums of squares as a second try."""


class Unproved(Undecided):
    """`point` has values of the task's variables near the obstacle. If `is_real`, the task is false there."""

    def __init__(self, task: str, reason: str, point: Mapping[str, float] | None = None, is_real: bool = False) -> None:
        super().__init__(f"in '{task}', {reason}")
        self.task, self.reason, self.point, self.is_real = task, reason, dict(point or {}), is_real

    def __reduce__(self) -> tuple[object, ...]:
        return Unproved, (self.task, self.reason, self.point, self.is_real)


@dataclass
class Effort:
    """How many programs may be solved for one claim. A semidefinite one counts five times."""

    left: float = 20_000


@dataclass
class _Obstacle:
    """Why a cell is not settled. `is_real` if the breach does happen at `point`; else `split` may help."""

    point: Point
    is_real: bool = False
    split: Poly | Branch | None = None
    seen: list[Point] = field(default_factory=list)


Outcome = list[Rule] | _Obstacle


def derive(task: Task, effort: Effort, *, moves: bool) -> Derivation:
    """Polynomials are given envelopes, unless the faces call for sums of squares anyway."""
    if not task.targets:
        raise Unproved(task.name, "no piece can be its target")
    try:
        search = _Search(task, effort, multiplied_out=False)
        polynomial = any(is_polynomial(term) for term in search.scope.terms)
        if polynomial and search.degree > 2 and task.flow is not None:
            search, polynomial = _Search(task, effort, multiplied_out=True), False
        try:
            return search.derivation(moves)
        except Unproved as failure:
            if failure.is_real or not polynomial or len(search.own) > _MAX_MULTIPLIED_OUT or task.flow is None:
                raise
            return _Search(task, effort, multiplied_out=True).derivation(moves)
    except Rejected as rejection:
        raise Unproved(task.name, str(rejection)) from None


class _Search:
    def __init__(self, task: Task, effort: Effort, *, multiplied_out: bool) -> None:
        self.task, self.effort = task, effort
        self.scope = scope = task.scope(terms_of(task.trees, multiplied_out=multiplied_out), Budget(math.inf))
        self.index, self.mark = FactIndex(scope), 0
        self.smooth = [k for k, term in enumerate(scope.terms) if not is_kink(term)]
        faces = [fact.form for name, fact in scope.facts.items() if name.startswith(("face[", "initial["))]
        self.degree = max((sum(v != "[clock]" for v in monomial) for face in faces for monomial in face), default=0)
        self.own = sorted({name for face in faces for name in face.variables} - set(scope.definitions))
        self.anchor = self._anchor(faces)
        self.widths: dict[str, float] = {}
        self.hardest: dict[int, int] = {}
        self.blamed: list[tuple[str, Fact]] = []
        self.last_was_real = False

    def derivation(self, moves: bool) -> Derivation:
        rules: list[Rule] = []
        outcome: Outcome | None = None
        if not moves and not self.smooth:
            outcome = self._cover(self._conclude, [], splits=0)
        if outcome is None or not (isinstance(outcome, list) or outcome.is_real):
            rules = self._ranges()
            # A network's breaches each have their own few terms, and so their own cells.
            apart = self.index.is_large and all(map(self.scope.is_defined, self.task.trees))
            outcome = self._cover(self._conclude, [] if apart else self.smooth, _MAX_SPLITS, shared=not apart)
        if not isinstance(outcome, list):
            assert outcome is not None
            values = Values(self.scope, outcome.point)
            point = (
                {name: values[name] for name in (*self.own, *self.task.names)}
                if not self.index.is_large
                else outcome.point
            )
            reason = "the claim fails at a point" if outcome.is_real else "no derivation was found"
            raise Unproved(self.task.name, reason, point, outcome.is_real)
        terms = tuple(Expression(format_tree(term, self.task.names), term) for term in self.scope.terms)
        return Derivation(terms, (*rules, *outcome))

    def _anchor(self, faces: Sequence[Poly]) -> dict[str, Fraction]:
        """The centres of the quadratic faces, where a sector should have its tip."""
        anchor = {}
        for face in faces if self.smooth else ():
            if found := ellipsoid_of(self.scope, face.substituted({"[clock]": Poly()}.get)):
                for k, name in enumerate(found.names):
                    size = math.sqrt(abs(float(found.inverse[k, k] * found.level)))
                    anchor[name] = within(float(found.center[k]), 1e-10 * size)
        if anchor:
            values = Values(self.scope, {name: float(value) for name, value in anchor.items()})
            for name in {name for term in self.smooth for name in names_in(self.scope, term)} - set(anchor):
                if name in self.scope.definitions and math.isfinite(values[name]):
                    anchor[name] = rounded(values[name], 10)
        return anchor

    def _refute(self, goals: Sequence[str], around: Iterable[str] = ()) -> Answer:
        system = self.index.system(goals, self.mark, around)
        self.effort.left -= 1 if system.degree(system.facts) <= 1 else 5
        if self.effort.left < 0:
            raise Unproved(self.task.name, "the search ran past its limit of work")
        with np.errstate(all="ignore"):
            return refute(system)

    # Ranges

    def _ranges(self) -> list[Rule]:
        """Lemmas that bound the piece's variables, and those of the terms."""
        scope = self.scope
        needed = {name for term in self.smooth for name in names_in(scope, term)}
        if self.task.flow is not None:
            needed |= {scope.names[index] for tree in self.task.trees for index in growing_variables(tree)}
        names = [name for name in (*self.own, *sorted(needed - set(self.own))) if not name.startswith(("[", "energy["))]
        rules = [rule for name in names for rule in self._tightened(name)]
        self.mark = scope.cuts
        for name in {*self.own, *needed}:
            low, high = scope.span(name)
            if low is not None and high is not None and high > low:
                self.widths[name] = float(high - low)
        return rules

    def _tightened(self, name: str) -> list[Rule]:
        rules: list[Rule] = []
        self.effort.left += 10
        for sign, guesses in guessed_ends(self.index.system((), self.scope.cuts, [name]), name).items():
            for end in guesses:
                form = (Poly.variable(name).converted(Fraction) - end) * sign
                with self.scope.nested():
                    mark, self.mark = self.mark, self.scope.cuts
                    found = self._refute([self.scope.cut(Fact(exactly(form), ">"))]).rules
                    self.mark = mark
                if found:
                    rules += [Cut(form), *found]
                    self.scope.cut(Fact(-exactly(form)))
                    break
        return rules

    # Cells

    def _cover(
        self,
        settle: Callable[[list[Point], bool], Outcome],
        terms: Sequence[int],
        splits: int,
        *,
        shared: bool = False,
        seen: Sequence[Point] = (),
    ) -> Outcome:
        """Settle the cell with envelopes of `terms`, or else its parts. `seen` are points known to lie in it."""
        scope, obstacle = self.scope, None
        pointed = any(self._holds_anchor(term) for term in terms)
        for anchor in (self.anchor, None) if pointed else (None,):
            with scope.nested():
                rules = self._linearised(terms, anchor)
                outcome = settle(list(seen), shared and bool(terms)) if isinstance(rules, list) else rules
                if isinstance(outcome, list) and isinstance(rules, list):
                    return rules + outcome
                assert isinstance(outcome, _Obstacle)
                obstacle, seen = outcome, outcome.seen or seen
                if obstacle.is_real or obstacle.split is not None:
                    break
                obstacle.split = self._split_for(obstacle.point, terms) if anchor is None else None
        assert obstacle is not None
        split = obstacle.split
        if obstacle.is_real or split is None or (splits <= 0 and not isinstance(split, Branch)):
            return _Obstacle(obstacle.point, obstacle.is_real)
        rules = [split if isinstance(split, Branch) else Cut(split)]
        for enter in self._sides(split):
            with scope.nested():
                fact = enter()
                inside = [point for point in seen if fact and Values(scope, point).slack(fact) >= 0]
                part = self._empty(fact) or self._cover(
                    settle, terms, splits - isinstance(split, Poly), shared=shared, seen=inside
                )
            if not isinstance(part, list):
                return part
            rules += part
        return rules

    def _sides(self, split: Poly | Branch) -> list[Callable[[], Fact | None]]:
        scope = self.scope
        if isinstance(split, Branch):
            name = term_variable(split.term)
            return [lambda value=value: scope.define(name, value) for value in scope.choices(split.term)]  # type: ignore[misc]
        facts = Fact(exactly(split), ">"), Fact(-exactly(split))
        return [lambda fact=fact: scope.facts[scope.cut(fact)] for fact in facts]  # type: ignore[misc]

    def _empty(self, fact: Fact | None) -> list[Rule] | None:
        """Half of a cell often misses the piece altogether."""
        if fact is None or any(name.endswith("'") for name in fact.form.variables):
            return None
        return self._refute([f"cut[{self.scope.cuts - 1}]"]).rules

    def _holds_anchor(self, term: int) -> bool:
        spans = {name: self.scope.span(name) for name in names_in(self.scope, term)}
        return bool(spans) and all(
            name in self.anchor
            and low is not None
            and high is not None
            and fraction(low) < self.anchor[name] < fraction(high)
            for name, (low, high) in spans.items()
        )

    def _linearised(self, terms: Sequence[int], anchor: Mapping[str, Fraction] | None) -> Outcome:
        scope, rules = self.scope, list[Rule]()
        for term in terms:
            if rule := envelope_for(scope, term, anchor):
                linearise(scope, rule)
                rules += [rule, *self._peak(f"r[{term}]")]
            elif all(name in self.widths for name in names_in(scope, term)):
                return _Obstacle({}, split=self._halving(names_in(scope, term)))
            elif not scope.is_defined(scope.terms[term]) or self.task.flow is not None:
                raise Unproved(self.task.name, f"{format_tree(scope.terms[term], scope.names)} is not bounded")
        return rules

    def _peak(self, name: str) -> list[Rule]:
        """The range of a variable that has a bound."""
        scope = self.scope
        constant, summands = scope.bounds[name]
        sizes = [(gain, peak(scope, form)) for gain, form in summands if gain]
        if not sizes or any(size is None for _, size in sizes):
            return []
        rule = Loosen(name, rounded(fraction(sum((gain * size for gain, size in sizes if size), constant)), 4, +1))
        known = scope.ranges.get(name, (None, None))[1]
        if known is not None and rule.constant > _NARROWER * fraction(known):
            return []
        loosen(scope, rule)
        return [rule]

    def _split_for(self, point: Point, terms: Sequence[int]) -> Poly | None:
        """Halve a variable of the term whose envelope is most to blame for the breach that was last tried."""
        scope = self.scope
        blame = {}
        goals = [fact for name, fact in self.blamed]
        actual = Values(scope, point)
        for term in terms:
            relaxed = Values(scope, point, frozenset({term_variable(term)}))
            if names_in(scope, term) and term_variable(term) in scope.definitions:
                blame[term] = sum(abs(relaxed.slack(fact) - actual.slack(fact)) for fact in goals)
        if blame and np.nan_to_num(max(blame.values())) > TOLERANCE:
            return self._halving(names_in(scope, max(blame, key=blame.__getitem__)))
        near = self.index.ancestry(name for fact in goals for name in fact.form.variables)
        return self._halving([name for name in sorted(near) if name in self.widths and not name.startswith("energy[")])

    def _halving(self, names: Sequence[str]) -> Poly | None:
        """The widest is cut in the middle; but a sector's tip stays inside a cell, which shrinks around it."""
        spans = {name: self.scope.span(name) for name in names if name in self.widths}
        ends = {
            name: (float(a), float(b)) for name, (a, b) in spans.items() if a is not None and b is not None and a < b
        }
        if not ends:
            return None
        name = max(ends, key=lambda name: (ends[name][1] - ends[name][0]) / self.widths[name])
        (low, high), tip = ends[name], float(self.anchor.get(name, math.inf))
        at = (tip + (high if high - tip > tip - low else low)) / 2 if low < tip < high else (low + high) / 2
        return Poly.of([((name,), Fraction(1)), ((), -within(at, (high - low) / 20))])

    # Conclusions

    def _conclude(self, seen: list[Point], shared: bool) -> Outcome:
        """With several targets, the one that suits the points seen so far; a point that refutes it is added to them."""
        scope, targets = self.scope, self.task.targets
        rules = [] if self.index.is_large else self._noise_peaks(scope.bounds)
        if len(targets) == 1:
            outcome = self._into(targets[0], shared)
            return rules + outcome if isinstance(outcome, list) else outcome
        if not seen:
            answer = self._refute(())
            if answer.rules:
                return rules + answer.rules
            seen = answer.points[-1:] or [{}]
            provisional = True
        else:
            provisional = False
        tried: list[int] = []
        while True:
            values = [Values(scope, point) for point in seen]
            worst = np.array([[self._worst(target, at)[0] for at in values] for target in targets])
            best = targets[int(worst.max(axis=1).argmin())]
            if best in tried or len(tried) == _TRIED_TARGETS or (tried and worst.max(axis=1).min() > TOLERANCE):
                return self._between(seen, values, worst, tried[-1], provisional)
            tried.append(best)
            outcome = self._into(best, shared)
            if isinstance(outcome, list):
                return rules + outcome
            if not outcome.is_real:
                outcome.seen = seen[provisional:]
                if self._worst(best, Values(scope, outcome.point))[0] <= min(
                    self._worst(target, Values(scope, outcome.point))[0] for target in targets
                ):
                    return outcome
            seen = [*seen, outcome.point]
            self.last_was_real = outcome.is_real

    def _worst(self, target: int, values: Values) -> tuple[float, Breach]:
        """The breach that is nearest to happening at a point."""
        found = ((values.least_slack(breach), breach) for breach in self.task.breaches(target))
        return max(found, key=lambda pair: pair[0], default=(-math.inf, ()))

    def _between(
        self, seen: list[Point], values: list[Values], worst: np.ndarray, tried: int, provisional: bool
    ) -> _Obstacle:
        """Cut along a face of the last point's best target, halfway to it, and so part that point from the others."""
        targets, obstacle = self.task.targets, _Obstacle(seen[-1], seen=seen[provisional:])
        others = [k for k in np.argsort(worst[:, -1]) if targets[k] != tried]
        if worst[others[0], -1] > TOLERANCE:
            obstacle.is_real = self.last_was_real
            return obstacle
        _, breach = max((self._worst(targets[others[0]], at) for at in values[:-1]), key=lambda pair: pair[0])
        form = breach[0].form.converted(fraction) if breach else Poly()
        here, there = values[-1].of(form), max(at.of(form) for at in values[:-1])
        if form.degree and here <= 0 and here < there:
            shift = (here + min(there, 0)) / 2 if worst[others[0], -1] < -TOLERANCE else 0
            obstacle.split = form - (rounded(shift, 3) if there > 0 else within(shift, (there - here) / 10))
        return obstacle

    def _noise_peaks(self, names: Iterable[str]) -> list[Rule]:
        return [
            rule
            for name in list(names)
            if name.startswith("w[") and name in self.scope.bounds
            for rule in self._peak(name)
        ]

    def _into(self, target: int, shared: bool) -> Outcome:
        """Unless the cell has envelopes that are `shared` by all breaches, each breach is split as it needs."""
        scope, breaches, refutations = self.scope, self.task.breaches(target), {}
        first = self.hardest.get(target, 0)
        for number in [*range(first, len(breaches)), *range(first)]:
            if any(is_false(scope, fact) for fact in breaches[number]):
                continue
            self.effort.left += 5 * self.index.is_large
            with scope.nested():
                goals = [f"breach[{k}]" for k in range(len(breaches[number]))]
                for name, fact in zip(goals, breaches[number], strict=True):
                    scope.assume(name, fact)
                near = self.index.ancestry(name for fact in breaches[number] for name in fact.form.variables)
                terms = sorted(
                    int(name[5:-1]) for name in near if name.startswith("term[") and name not in scope.definitions
                )
                smooth = [] if shared else [term for term in terms if not is_kink(scope.terms[term])]
                splits = 0 if shared or not self.widths else _MAX_SPLITS // 2

                def settle(*_: object, goals: list[str] = goals, near: set[str] = near) -> Outcome:
                    return self._contradict(goals, near)

                outcome = self._cover(settle, smooth, splits)
            if not isinstance(outcome, list):
                self.hardest[target] = number
                return outcome
            refutations[number] = tuple(outcome)
        return [Conclude(target, dict(sorted(refutations.items())))]

    def _contradict(self, goals: Sequence[str], near: set[str]) -> Outcome:
        scope = self.scope
        rules = self._noise_peaks(sorted(near))
        answer = self._refute(goals)
        if answer.rules:
            return rules + answer.rules
        self.blamed = [(name, scope.facts[name]) for name in goals]
        facts = [
            scope.fact(name)
            for name in self.index.system(goals, self.mark).facts
            if not name.startswith(("gap[", "term["))
        ]
        slacks = [Values(scope, point).least_slack(facts) for point in answer.points]
        point = answer.points[int(np.argmax(slacks))] if slacks else {}
        values = Values(scope, point)
        breached = all(values.slack(fact) > (TOLERANCE if fact.relation != "=" else -1e-7) for _, fact in self.blamed)
        if slacks and max(slacks) > -1e-7 and breached:
            return _Obstacle(point, is_real=True)
        kinks = sorted(int(name[5:-1]) for name in near if name.startswith("term[") and name not in scope.definitions)
        kinks = [term for term in kinks if is_kink(scope.terms[term])]
        if kinks:
            misses = [abs(values[term_variable(k)] - point.get(term_variable(k), math.inf)) for k in kinks]
            return _Obstacle(point, split=Branch(kinks[int(np.argmax(np.nan_to_num(misses)))]))
        return _Obstacle(point)
