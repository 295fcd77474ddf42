"""The derivation of one task: for each cell a target, and for each of that target's breaches a refutation."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from ddcbc_verify.checker.pieces.contradictions import is_false
from ddcbc_verify.checker.pieces.scope import Fact, exactly, term_variable
from ddcbc_verify.checker.pieces.tasks import Task
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Branch, Conclude, Cut, Derivation, Rule
from ddcbc_verify.core.expressions import Expression, format_tree, is_polynomial
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import CLOCK, LEVEL
from ddcbc_verify.prover.pieces.cells import Cells
from ddcbc_verify.prover.pieces.obstacles import Effort, Obstacle, Outcome, Unproved
from ddcbc_verify.prover.pieces.points import TOLERANCE, Slacks, Values, polished
from ddcbc_verify.prover.pieces.systems import Point
from ddcbc_verify.prover.pieces.targets import Targets
from ddcbc_verify.prover.pieces.terms import is_kink

_MAX_SPLITS = 40
_FEW_SPLITS = 4
_MAX_ACROSS = 10
_TRIED_TARGETS = 4
_MANY_FACES = 4
_LEVEL_BAND = 30_000
_MAX_MULTIPLIED_OUT = 4
"""Variables, for sums of squares as a second try."""
_TURNS = ((False, 60), (True, 60), (False, 600), (True, 300), (False, 6000))
"""Whether polynomials are multiplied out, and the effort that is allowed."""
_MAX_POLISHED = 40
"""Variables, for a local search."""
_NEARLY = 1e-7


def derive(task: Task, effort: Effort, *, moves: bool) -> Derivation:
    """Polynomials are given envelopes, unless the faces of a flow call for sums of squares anyway."""
    if not task.targets:
        raise Unproved(task.name, "no piece can be its target")
    try:
        with np.errstate(all="ignore"):
            cells = Cells(task, effort, multiplied_out=False)
            by_squares = task.flow is not None and any(map(is_polynomial, cells.scope.terms))
            steep = any(len(monomial) - monomial.count(CLOCK) > 2 for face in cells.faces for monomial in face)
            if not by_squares or (len(cells.own) > _MAX_MULTIPLIED_OUT and not steep):
                return _Search(cells).derivation(moves)
            # Either way can take a hundred times as long as the other, so they take turns.
            for multiplied_out, most in () if steep else _TURNS:
                allowed = Effort(min(most, effort.left))
                effort.left -= allowed.left
                try:
                    return _Search(Cells(task, allowed, multiplied_out=multiplied_out)).derivation(moves)
                except Unproved as failure:
                    if failure.is_real:
                        raise
                finally:
                    effort.left += allowed.left
            return _Search(Cells(task, effort, multiplied_out=True)).derivation(moves)
    except Rejected as rejection:
        raise Unproved(task.name, str(rejection)) from None


class _Search:
    def __init__(self, cells: Cells) -> None:
        self.cells, self.scope, self.task, self.index = cells, cells.scope, cells.task, cells.index
        self.targets = Targets(self.task, self.task.targets)
        self.hardest: dict[int, int] = {}
        self.failures = 0
        self.by_slivers = False
        self.own_splits = 0
        """How deep each breach may split the cell for itself. With none, all breaches share the cell's envelopes."""

    def derivation(self, moves: bool) -> Derivation:
        cells, task = self.cells, self.task
        outcome = Obstacle({}) if moves or cells.smooth else cells.cover(self._conclude, [], splits=0)
        if isinstance(outcome, Obstacle) and not outcome.is_real:
            outcome = self._by_levels()
        if isinstance(outcome, Obstacle):
            values = Values(self.scope, outcome.point)
            point = outcome.point if self.index.is_large else {v: values[v] for v in (*cells.own, *task.names)}
            reason = "the claim fails at a point" if outcome.is_real else "no derivation was found"
            raise Unproved(task.name, reason, point, outcome.is_real)
        terms = tuple(Expression(format_tree(term, task.names), term) for term in self.scope.terms)
        return Derivation(terms, tuple(outcome))

    def _by_levels(self) -> Outcome:
        """A set that shrinks with the level is taken in bands, since no one scale suits all of its sizes."""
        scope, (low, high) = self.scope, self.scope.span(LEVEL)
        if LEVEL not in self.cells.own or low is None or high is None or not 0 < low * _LEVEL_BAND < high:
            return self._within_ranges()
        cut = Poly.variable(LEVEL).converted(Fraction) - rounded(math.sqrt(float(low * high)), 2)
        parts = []
        for fact in (Fact(-exactly(cut)), Fact(exactly(cut), ">")):
            with scope.nested():
                scope.cut(fact)
                self.cells.mark = scope.cuts
                if isinstance(part := self._by_levels(), Obstacle):
                    return part
            parts.append(part)
        return [Cut(cut), *parts[1], *parts[0]]

    def _within_ranges(self) -> Outcome:
        cells, task = self.cells, self.task
        rules, single = cells.bound_variables(), len(task.targets) == 1
        # A network's breaches each have their own few terms, and so their own cells.
        total = all(map(self.scope.is_defined, task.trees))
        self.by_slivers = total and not self.index.is_large and self._is_polytope()
        single |= self.by_slivers and self.targets.border is not None
        self.by_slivers &= single
        apart = not cells.smooth or (self.index.is_large and total) or self.by_slivers
        gainful = single and (bool(cells.smooth) or len(cells.own) <= _MAX_MULTIPLIED_OUT)
        self.own_splits = 0 if not apart else _MAX_SPLITS if gainful else _FEW_SPLITS
        outcome = cells.cover(self._conclude, [] if apart else cells.smooth, 0 if apart and single else _MAX_SPLITS)
        return rules + outcome if isinstance(outcome, list) else outcome

    def _is_polytope(self) -> bool:
        faces = self.cells.faces
        return self.task.flow is None and len(faces) >= _MANY_FACES and all(face.degree <= 1 for face in faces)

    def _conclude(self, seen: list[Point]) -> Outcome:
        rules = [] if self.index.is_large else self.cells.peaks(self._noises(set(self.scope.bounds)))
        outcome = self._across_borders(self.targets, seen)
        return rules + outcome if isinstance(outcome, list) else outcome

    def _across_borders(self, targets: Targets, seen: list[Point]) -> Outcome:
        """Targets that merely touch are told apart by the very faces that they share."""
        if targets.border is None:
            return self._into_one_of(targets, seen)
        (form, above, below), scope = targets.border, self.scope
        rules, near = list[Rule]([Cut(form)]), self._near(form.variables)
        for fact, side in ((Fact(exactly(form), ">"), above), (Fact(-exactly(form)), below)):
            with scope.nested():
                smooth = self._open_terms(near, kinks=False) if self.by_slivers else []
                outcome = self.cells.cover(partial(self._contradict, [scope.cut(fact)], near, local=False), smooth, 0)
                if isinstance(outcome, Obstacle):
                    outcome = self._across_borders(side, [])
            if isinstance(outcome, Obstacle):
                return outcome
            rules += outcome
        return rules

    def _into_one_of(self, targets: Targets, seen: list[Point]) -> Outcome:
        """The target that suits the points seen so far. A point that defeats it joins them."""
        scope, pieces, tried = self.scope, targets.pieces, list[int]()
        if len(pieces) == 1:
            return self._into(pieces[0])
        if not seen:
            if (answer := self.cells.refute(())).rules:
                return answer.rules or []
            seen = answer.points[-1:] or [{}]
        nearness = [targets.nearness(Values(scope, point)) for point in seen]
        while True:
            tried.append(int(np.max(nearness, axis=0).argmin()))
            if isinstance(outcome := self._into(pieces[tried[-1]]), list):
                return outcome
            latest, outcome.seen = targets.nearness(Values(scope, outcome.point)), seen
            others = np.delete(np.arange(len(pieces)), tried[-1])
            other = int(others[latest[others].argmin()])
            if latest[other] > TOLERANCE or (not outcome.is_real and latest[other] >= latest[tried[-1]]):
                return outcome
            seen, nearness = [*seen, outcome.point], [*nearness, latest]
            overall = np.max(nearness, axis=0)
            if overall.min() > TOLERANCE or overall.argmin() in tried or len(tried) == _TRIED_TARGETS:
                points = [Values(scope, point) for point in seen]
                split = targets.parting(points, pieces[other], latest[other] < -TOLERANCE)
                return Obstacle(seen[-1], split=split, seen=seen)

    def _near(self, names: Iterable[str]) -> set[str]:
        """What these variables depend on, and what the cuts between targets do."""
        cuts = (self.scope.facts[f"cut[{k}]"].form for k in range(self.cells.mark, self.scope.cuts))
        return self.index.ancestry([*names, *(name for form in cuts for name in form.variables if name.endswith("'"))])

    def _noises(self, names: set[str]) -> list[str]:
        return sorted(name for name in names if name.startswith("w[") and name in self.scope.bounds)

    def _open_terms(self, names: set[str], *, kinks: bool) -> list[int]:
        terms = (int(name[5:-1]) for name in names if name.startswith("term[") and name not in self.scope.definitions)
        return sorted(term for term in terms if is_kink(self.scope.terms[term]) == kinks)

    def _into(self, target: int) -> Outcome:
        """The breach that failed last time goes first."""
        scope, breaches, refutations = self.scope, self.task.breaches(target), {}
        first = self.hardest.get(target, 0)
        for number in [*range(first, len(breaches)), *range(first)]:
            if any(is_false(scope, fact) for fact in breaches[number]):
                continue
            self.cells.spend(-10 * self.index.is_large)
            with scope.nested():
                goals = [f"breach[{k}]" for k in range(len(breaches[number]))]
                for name, fact in zip(goals, breaches[number], strict=True):
                    scope.assume(name, fact)
                near = self._near(name for fact in breaches[number] for name in fact.form.variables)
                smooth = self._open_terms(near, kinks=False) if self.own_splits else []
                settle = partial(self._contradict, goals, near)
                if self.by_slivers and smooth:
                    outcome = self.cells.cover_sliver(settle, goals, smooth, self.own_splits)
                else:
                    outcome = self.cells.cover(settle, smooth, self.own_splits)
            if isinstance(outcome, Obstacle):
                self.hardest[target] = number
                return outcome
            refutations[number] = tuple(outcome)
        return [Conclude(target, dict(sorted(refutations.items())))]

    def _contradict(
        self, goals: Sequence[str], near: set[str], _: list[Point], *, local: bool = True, depth: int = 0
    ) -> Outcome:
        """`local` allows a local search for a point at which the facts do hold. `depth` counts oblique cuts."""
        scope, cells = self.scope, self.cells
        rules, kinks = cells.peaks(self._noises(near)), self._open_terms(near, kinks=True)
        answer = cells.refute(goals) if kinks else cells.refute_with_tangents(goals)
        if answer.rules:
            return rules + answer.rules
        cells.blamed, system = [scope.facts[name] for name in goals], self.index.system(goals, cells.mark)
        facts = [scope.fact(name) for name in system.facts if not name.startswith(("gap[", "term["))]
        slacks, self.failures = Slacks(facts), self.failures + local

        def is_real(point: Point) -> bool:
            found = slacks(Values(scope, point))
            return bool(found.min() > -_NEARLY and (found > TOLERANCE)[: len(goals)][~slacks.equal[: len(goals)]].all())

        point = max(answer.points, key=lambda point: slacks(Values(scope, point)).min(), default={})
        if is_real(point):
            return Obstacle(point, is_real=True)
        # A local search costs as much as many programs, so it is made ever more seldom.
        if local and math.isqrt(self.failures) ** 2 == self.failures and len(system.variables) <= _MAX_POLISHED:
            doubtful = system.degree(system.facts) > 1 or self.failures > 1
            if doubtful and is_real(better := polished(scope, facts, len(goals), point)):
                return Obstacle(better, is_real=True)
        if kinks:
            values = Values(scope, point)
            misses = [abs(values[term_variable(k)] - point.get(term_variable(k), math.inf)) for k in kinks]
            return Obstacle(point, split=Branch(kinks[int(np.argmax(np.nan_to_num(misses)))]))
        # Where envelopes may be to blame, the cell is soon given back to be halved for them.
        # The other tasks are tight by design, and there oblique cuts only put off the halving that settles them.
        is_step = self.task.flow is None and self.task.name.startswith("step ")
        if answer.across is None or not is_step or depth >= (_MAX_ACROSS if self.own_splits else 1):
            return Obstacle(point)
        settle = partial(self._contradict, goals, near, local=local, depth=depth + 1)
        outcome = cells.by_halves(answer.across, Obstacle(point), settle, [], 0)
        return rules + outcome if isinstance(outcome, list) else outcome
