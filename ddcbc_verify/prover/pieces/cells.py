"""The cells of one task: ranges for its variables, envelopes for its terms, and splits where those are too coarse."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.pieces.rules import growing_variables, linearise, loosen, peak
from ddcbc_verify.checker.pieces.scope import Fact, exactly, term_variable
from ddcbc_verify.checker.pieces.tasks import Task
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Branch, Cut, Loosen, Rule
from ddcbc_verify.core.expressions import format_tree
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import CLOCK
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces.ellipsoids import ellipsoid_of, refute_by_ellipsoid
from ddcbc_verify.prover.pieces.obstacles import Effort, Obstacle, Outcome, Unproved
from ddcbc_verify.prover.pieces.points import TOLERANCE, Slacks, Values
from ddcbc_verify.prover.pieces.ranges import guessed_ends
from ddcbc_verify.prover.pieces.refutation import refute
from ddcbc_verify.prover.pieces.systems import Answer, FactIndex, Point
from ddcbc_verify.prover.pieces.terms import envelope_for, is_kink, names_in, terms_of

Settle = Callable[[list[Point]], Outcome]
"""Tries to settle the present cell, given the points that are known to lie in it."""

_NARROWER = Fraction(9, 10)
_TANGENT_ROUNDS = 6
_WORTH_A_LEMMA = 0.15
_SLIGHT = 1e-7
"""A model error, as a share of its state's range."""


class Cells:
    """`own` are the variables of the faces, `smooth` the terms that need envelopes, and `blamed` the last breach."""

    def __init__(self, task: Task, effort: Effort, *, multiplied_out: bool) -> None:
        self.task, self.effort = task, effort
        self.scope = scope = task.scope(terms_of(task.trees, multiplied_out=multiplied_out), Budget(math.inf))
        self.index, self.mark = FactIndex(scope), 0
        self.smooth = [k for k, term in enumerate(scope.terms) if not is_kink(term)]
        self.faces = [fact.form for name, fact in scope.facts.items() if name.startswith(("face[", "initial["))]
        self.own = sorted({name for face in self.faces for name in face.variables} - set(scope.definitions))
        self.anchor = self._anchor() if self.smooth else {}
        self.widths: dict[str, float] = {}
        self.blamed: Sequence[Fact] = ()

    def _anchor(self) -> dict[str, Fraction]:
        """The centres of the quadratic faces, where a sector should have its tip."""
        scope, anchor = self.scope, {}
        for face in self.faces:
            if found := ellipsoid_of(scope, face.substituted({CLOCK: Poly()}.get)):
                for k, name in enumerate(found.names):
                    size = math.sqrt(abs(float(found.inverse[k, k] * found.level)))
                    anchor[name] = within(float(found.center[k]), 1e-10 * size)
        values = Values(scope, {name: float(value) for name, value in anchor.items()})
        for name in {name for term in self.smooth for name in names_in(scope, term)} if anchor else ():
            if name not in anchor and name in scope.definitions and math.isfinite(values[name]):
                anchor[name] = rounded(values[name], 10)
        return anchor

    def spend(self, work: float) -> None:
        self.effort.left -= work
        if self.effort.left < 0:
            raise Unproved(self.task.name, "the search ran past its limit of work")

    def refute(self, goals: Sequence[str]) -> Answer:
        curved = self.index.is_large and any(self.scope.facts[name].form.degree > 1 for name in goals)
        answer, tried = Answer(), -1
        for closest in (True, False) if curved else (False,):
            system = self.index.system(goals, self.mark, closest=closest)
            if len(system.facts) > tried:
                self.spend(1 if system.degree(system.facts) <= 1 else 5)
                answer, tried = refute(system), len(system.facts)
            if answer.rules:
                break
        return answer

    def refute_with_tangents(self, goals: Sequence[str]) -> Answer:
        """With lemmas for the tangents that each failure suggests."""
        scope, lemmas = self.scope, list[Rule]()
        with scope.nested():
            answer = self.refute(goals)
            for _ in range(_TANGENT_ROUNDS):
                known = len(lemmas)
                for tangent in answer.tangents:
                    with scope.nested():
                        name = scope.cut(Fact(exactly(tangent), ">"))
                        found = refute_by_ellipsoid(self.index.system([name], self.mark))
                    if found:
                        lemmas += [Cut(tangent), *found]
                        scope.cut(Fact(-exactly(tangent)))
                if len(lemmas) == known:
                    break
                answer = self.refute(goals)
        return Answer(lemmas + answer.rules) if answer.rules else answer

    def bound_variables(self) -> list[Rule]:
        """Lemmas for the ranges of the faces' variables, and of those that terms or growth depend on."""
        scope, self.widths = self.scope, {}
        needed = {name for term in self.smooth for name in names_in(scope, term)}
        if self.task.flow is not None:
            needed |= {scope.names[index] for tree in self.task.trees for index in growing_variables(tree)}
        names = [*self.own, *sorted(needed - set(self.own))]
        free = [name for name in names if not name.startswith(("[", "energy["))]
        rules = [rule for name in free for form, found in self._narrowed(name) for rule in (Cut(form), *found)]
        self.mark = scope.cuts
        for name in names:
            low, high = scope.span(name)
            if low is not None and high is not None and high > low and not name.startswith("energy["):
                self.widths[name] = float(high - low)
        return rules

    def _narrowed(self, name: str, worthwhile: float = 0.02) -> list[tuple[Poly, list[Rule]]]:
        """Cuts that narrow a range by more than this share, each with the refutation of its far side."""
        scope, lemmas = self.scope, []
        self.effort.left += 10
        for sign, guesses in guessed_ends(self.index.system((), scope.cuts, [name]), name, worthwhile).items():
            for end in guesses:
                form = Poly.of([((name,), Fraction(sign)), ((), -sign * end)])
                with scope.nested():
                    found = self.refute([scope.cut(Fact(exactly(form), ">"))]).rules
                if found:
                    lemmas.append((form, found))
                    scope.cut(Fact(-exactly(form)))
                    self.mark = self.mark if self.widths else scope.cuts
                    break
        return lemmas

    def cover_sliver(self, settle: Settle, goals: Sequence[str], terms: Sequence[int], splits: int) -> Outcome:
        """One of a polytope's many faces can be passed only near it. So coarse envelopes first narrow the ranges."""
        scope, rules = self.scope, list[Rule]()
        with scope.nested():
            coarse = self._linearised(terms, None, proved=True)
            if not isinstance(coarse, list):
                coarse, lemmas = [], []
            else:
                coarse += self.peaks(sorted(name for name in scope.bounds if name.startswith("w[")))
                if found := self.refute(goals).rules:
                    return coarse + found
                names = {name for term in terms for name in names_in(scope, term)}
                noises = self._uncertain(scope.facts[goal] for goal in goals)
                names |= self.index.ancestry(noises) & self.widths.keys()
                lemmas = [lemma for name in sorted(names) for lemma in self._narrowed(name, _WORTH_A_LEMMA)]
        for form, found in lemmas:
            rules += [Cut(form), *coarse, *found]
            scope.cut(Fact(-exactly(form)))
        outcome = self.cover(settle, terms, splits)
        return rules + outcome if isinstance(outcome, list) else outcome

    def cover(self, settle: Settle, terms: Sequence[int], splits: int, seen: Sequence[Point] = ()) -> Outcome:
        """Settle the cell with envelopes of `terms`, or else its parts, up to `splits` deep."""
        obstacle = Obstacle({}, seen=list(seen))
        for anchor in (self.anchor, None) if any(map(self._holds_anchor, terms)) else (None,):
            outcome = self._enveloped(partial(settle, list(obstacle.seen)), terms, anchor, splits > 0)
            if isinstance(outcome, list):
                return outcome
            outcome.seen, obstacle = outcome.seen or obstacle.seen, outcome
            if obstacle.is_real or obstacle.split is not None:
                break
        if obstacle.is_real or obstacle.split is None or (splits <= 0 and isinstance(obstacle.split, Poly)):
            return Obstacle(obstacle.point, obstacle.is_real)
        if isinstance(obstacle.split, Branch):
            return self._by_branches(obstacle.split, obstacle.point, settle, terms, splits)
        return self.by_halves(obstacle.split, obstacle, settle, terms, splits - 1)

    def _enveloped(
        self, settle: Callable[[], Outcome], terms: Sequence[int], anchor: Mapping[str, Fraction] | None, splits: bool
    ) -> Outcome:
        """Envelopes are proved only once they have served, since those of a cell that is too large cost the most."""
        served: dict[tuple[Rule, ...], list[Rule]] = {}
        for proved in (False, True):
            with self.scope.nested():
                if isinstance(rules := self._linearised(terms, anchor, proved=proved), Obstacle):
                    return rules
                if isinstance(outcome := served.get(tuple(rules)) or settle(), Obstacle):
                    if splits and anchor is None and not outcome.is_real and outcome.split is None:
                        outcome.split = self._split_for(outcome.point, terms)
                    return outcome
                served[tuple(rules)], whole = outcome, rules + outcome
            if not rules:
                break
        return whole

    def _by_branches(self, rule: Branch, point: Point, settle: Settle, terms: Sequence[int], splits: int) -> Outcome:
        scope, name, parts = self.scope, term_variable(rule.term), {}
        choices, values = scope.choices(rule.term), Values(scope, point)
        for k in sorted(range(len(choices)), key=lambda k: abs(values.of(choices[k]) - values[name])):
            with scope.nested():
                scope.define(name, choices[k])
                if not isinstance(part := self.cover(settle, terms, splits), list):
                    return part
                parts[k] = part
        return [rule, *(step for k in sorted(parts) for step in parts[k])]

    def by_halves(self, form: Poly, obstacle: Obstacle, settle: Settle, terms: Sequence[int], splits: int) -> Outcome:
        """The half with the obstacle goes first, so that a hopeless search ends soon."""
        scope, parts = self.scope, {}
        sides = {True: Fact(exactly(form), ">"), False: Fact(-exactly(form))}
        first = Values(scope, obstacle.point).of(form) > 0
        for side in (first, not first):
            with scope.nested():
                name = scope.cut(sides[side])
                # A half often misses the piece altogether.
                empty = None if any(v.endswith("'") for v in form.variables) else self.refute([name]).rules
                inside = [point for point in obstacle.seen if (Values(scope, point).of(form) > 0) == side]
                if not isinstance(part := empty or self.cover(settle, terms, splits, inside), list):
                    return part
                parts[side] = part
        return [Cut(form), *parts[True], *parts[False]]

    def _holds_anchor(self, term: int) -> bool:
        names = names_in(self.scope, term)
        return bool(names) and all(
            name in self.anchor
            and low is not None
            and high is not None
            and fraction(low) < self.anchor[name] < fraction(high)
            for name, (low, high) in zip(names, map(self.scope.span, names), strict=True)
        )

    def _linearised(self, terms: Sequence[int], anchor: Mapping[str, Fraction] | None, *, proved: bool) -> Outcome:
        scope, rules = self.scope, list[Rule]()
        for term in terms:
            if rule := envelope_for(scope, term, anchor, proved=proved):
                linearise(scope, rule)
                rules += [rule, *self.peaks([f"r[{term}]"])]
            elif all(name in self.widths for name in names_in(scope, term)):
                return Obstacle({}, split=self._halving(names_in(scope, term)))
            elif not scope.is_defined(scope.terms[term]) or self.task.flow is not None:
                raise Unproved(self.task.name, f"{format_tree(scope.terms[term], scope.names)} is not bounded")
        return rules

    def peaks(self, names: Iterable[str]) -> list[Rule]:
        """Ranges for variables that have a bound, where that narrows them."""
        scope, rules = self.scope, list[Rule]()
        for name in names:
            constant, summands = scope.bounds[name]
            sizes = [(gain, peak(scope, form)) for gain, form in summands if gain]
            if sizes and all(size is not None for _, size in sizes):
                total = sum((gain * size for gain, size in sizes if size), constant)
                rule, known = Loosen(name, rounded(fraction(total), 4, +1)), scope.ranges.get(name, (None, None))[1]
                if known is None or rule.constant - fraction(constant) < _NARROWER * fraction(known - constant):
                    loosen(scope, rule)
                    rules.append(rule)
        return rules

    def _uncertain(self, facts: Iterable[Fact]) -> list[str]:
        """The noises in these facts whose bounds hold a model error that counts, and so vary from place to place."""
        scope, found = self.scope, []
        for name in sorted(self.index.ancestry(name for fact in facts for name in fact.form.variables)):
            if name.startswith("w[") and name in scope.bounds:
                own, high = name[2:-1], scope.span(name)[1]
                if high and float(high - scope.bounds[name].constant) > _SLIGHT * self.widths.get(own, math.inf):
                    found.append(name)
        return found

    def _split_for(self, point: Point, terms: Sequence[int]) -> Poly | None:
        """Halve a variable of the envelope or model error most to blame for the last breach, or else of the breach."""
        scope, slacks, blame = self.scope, Slacks(self.blamed), {}
        actual = Values(scope, point)
        forms, lengths = slacks.forms(actual), slacks.steepness(actual)
        causes = {term_variable(k): names_in(scope, k) for k in terms if term_variable(k) in scope.definitions}
        causes |= {name: sorted(self.index.ancestry([name])) for name in self._uncertain(self.blamed)}
        for name in filter(causes.get, causes):
            relaxed = Values(scope, point, frozenset({name}))
            blame[name] = float(np.nan_to_num(np.abs((slacks.forms(relaxed) - forms) / lengths).sum()))
        if blame and max(blame.values()) > TOLERANCE * 1e-3:
            return self._halving(causes[max(blame, key=blame.__getitem__)])
        return self._halving(sorted(self.index.ancestry(slacks.names)))

    def _halving(self, names: Sequence[str]) -> Poly | None:
        """The widest is cut in the middle; but a sector's tip stays inside a cell, which shrinks around it."""
        spans = {name: self.scope.span(name) for name in names if name in self.widths}
        ends = {v: (float(a), float(b)) for v, (a, b) in spans.items() if a is not None and b is not None and a < b}
        if not ends:
            return None
        name = max(ends, key=lambda name: (ends[name][1] - ends[name][0]) / self.widths[name])
        (low, high), tip = ends[name], float(self.anchor.get(name, math.inf))
        at = (tip + (high if high - tip > tip - low else low)) / 2 if low < tip < high else (low + high) / 2
        return Poly.of([((name,), Fraction(1)), ((), -within(at, (high - low) / 20))])
