"""The closed loop as facts, and each obligation about pieces as tasks.

A task says: wherever these facts hold, there is a target for which none of the breaches happens. A name with a prime
is the next value of that variable, or in a flow its derivative.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.intervals import ONE, ZERO
from ddcbc_verify.checker.pieces.scope import Fact, Scope, exactly, variable
from ddcbc_verify.checker.rejection import rational, require
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import PiecewiseProof, inexact_inputs, term_names
from ddcbc_verify.core.expressions import Node, Variable, size_of, substitute
from ddcbc_verify.core.pieces import CLOCK, LEVEL, energy
from ddcbc_verify.core.problem import Problem, past_name
from ddcbc_verify.core.sets import Region

Breach = tuple[Fact, ...]
"""Facts that must not all hold."""
Family = Literal["log", "model"]
Setting = list[Callable[[Scope], None]]


@dataclass(frozen=True)
class Task:
    """`trees` are the expressions that `setting` uses, which must be defined. `piece` is the one that it starts in."""

    name: str
    names: Sequence[str]
    trees: Sequence[Node]
    setting: Setting
    targets: Sequence[int]
    breaches: Callable[[int], Sequence[Breach]]
    piece: int | None = None
    flow: frozenset[str] | None = None
    """For a flow, the variables on which the choice of a target may depend."""

    def scope(self, terms: Sequence[Node], budget: Budget) -> Scope:
        scope = Scope(self.names, terms, budget)
        for add in self.setting:
            add(scope)
        return scope


def primed(name: str) -> str:
    return f"{name}'"


def plant_trees(problem: Problem, family: Family) -> list[Node]:
    if family == "model":
        return [expression.tree for expression in problem.model or ()]
    rows = {id(row): row for row in problem.rows} if problem.data else {}  # the dictionary's is shared
    return [*dict.fromkeys(tree for row in rows.values() for tree in (row.known, *row.regressors))]


class Loop:
    """Reads `fits` and `model` of the witness, which the obligation `plants` justifies."""

    def __init__(self, proof: PiecewiseProof) -> None:
        problem, claim = proof.problem, proof.claim
        self.problem, self.claim, self.witness = problem, claim, proof.witness
        self.controller, self.schedule = claim.controller, claim.schedule
        self.names = term_names(problem, claim.controller)
        self.inexact = inexact_inputs(problem)
        commanded = {i: Variable(k) for k, i in enumerate(self.inexact, len(self.names) - len(self.inexact))}
        self.laws = [substitute(law.tree, commanded) for law in self.controller.law]
        self.updates = [substitute(cell.next.tree, commanded) for cell in self.controller.memory]
        self.tolerance = [*map(rational, problem.tolerance)] or [ZERO] * len(problem.inputs)
        self.slips = [rational(a) + b for a, b in zip(self.controller.rounding, self.tolerance, strict=True)]
        self.pieces = [[*map(exactly, piece)] for piece in claim.pieces]
        self.open = [claim.is_open(problem, piece) for piece in claim.pieces]
        self.domain = self._constraints(problem.domain)
        self.assumed = [] if claim.keeps_domain else self.domain
        self._applied: Setting = [self._law, self._clamp]
        self._crossing, self._landing, self._sampled = map(cache, (self._crossing_of, self._landing_of, self._reset_of))

    def tasks(self, obligation: str) -> Iterator[Task]:
        problem = self.problem
        if obligation == "initial":
            yield from map(self._initial, range(len(problem.initial_sets)))
        elif obligation == "input":
            yield from self._inputs()
        elif obligation == "step":
            for piece in range(len(self.pieces)):
                yield from (self._step(piece, family) for family in self._families())
                yield from [self._sample(piece)] if problem.is_sampled else []
        elif breaches := self._forbidden(obligation):
            read = {name for breach in breaches for fact in breach for name in fact.form.variables}
            for piece in range(len(self.pieces)):
                lawful = not self.open[piece] and not read.isdisjoint(problem.inputs)
                setting: Setting = [partial(self._within, piece), *self._applied * lawful]
                setting += [self._settled] * (obligation == "reach")
                yield self._checking(f"{obligation} {piece}", self.laws * lawful, setting, breaches, piece)

    def _families(self) -> list[Family]:
        logged = self.problem.data is not None
        separate = self.problem.model is not None and not (logged and self.witness.model is not None)
        needed: dict[Family, bool] = {"log": logged, "model": separate}
        return [family for family in needed if needed[family]]

    def _constraints(self, region: Region | None) -> list[Poly]:
        return [*map(exactly, region.constraints(self.problem.names))] if region else []

    def _forbidden(self, obligation: str) -> list[Breach]:
        if obligation == "unsafe":
            return [tuple(Fact(-face) for face in self._constraints(part)) for part in self.problem.unsafe_sets]
        if obligation == "reach":
            return _beyond(self._constraints(self.problem.reach))
        limits: list[Breach] = [(Fact(face),) for face in self._constraints(self.problem.state_set)]
        return limits + _beyond(self.domain if self.claim.keeps_domain else [])

    def _checking(
        self,
        name: str,
        trees: Sequence[Node],
        setting: Setting,
        breaches: Sequence[Breach],
        piece: int | None,
    ) -> Task:
        return Task(name, self.names, trees, setting, [0], lambda _: breaches, piece)

    def _inputs(self) -> Iterator[Task]:
        """The law itself keeps the bounds, with room for the tolerance, so `_clamp` takes nothing from it."""
        problem = self.problem
        applied = self._constraints(problem.input_set)
        commanded, first = list(applied), len(problem.states)
        for k, face in enumerate(
            problem.input_set.faces[: len(problem.input_set.faces) - len(problem.input_set.where)]
        ):
            ((index, sign),) = face.normal
            if 0 <= index - first < len(problem.inputs):
                commanded[k] += self.tolerance[index - first]
                commanded[k] -= variable(f"slip[{problem.names[index]}]") * rational(sign)
        if not applied:
            return
        by_law = partial(self._checking, trees=self.laws, breaches=_beyond(commanded))
        for piece in range(len(self.pieces)):
            within = partial(self._within, piece)
            if self.open[piece]:
                yield self._checking(f"input {piece}", (), [within], _beyond(applied), piece)
            else:
                yield by_law(f"input {piece}", setting=[within, self._law], piece=piece)
            if problem.is_sampled:
                yield by_law(f"input at sample {piece}", setting=[partial(self._ending, piece), self._law], piece=piece)
        for number in range(len(problem.initial_sets)) if problem.is_sampled and self.controller.first is None else ():
            yield by_law(f"input at start {number}", setting=[partial(self._start, number), self._law], piece=None)

    def _initial(self, number: int) -> Task:
        given, sampled = self.controller.first is not None, self.problem.is_sampled
        lawful = not given and (sampled or bool(self.problem.past))
        # In discrete time, only the piece that a start lands in shows that the law keeps its bounds.
        setting: Setting = [partial(self._start, number), *(self._applied if sampled else self._applied[:1]) * lawful]
        trees = self.laws * lawful + self.updates * sampled
        targets = [piece for piece, is_open in enumerate(self.open) if is_open == (given or sampled)]
        if sampled:
            return Task(f"initial {number}", self.names, trees, [*setting, self._update], targets, self._sampled)
        return Task(f"initial {number}", self.names, trees, setting, targets, lambda k: _beyond(self.pieces[k]))

    def _sample(self, piece: int) -> Task:
        setting: Setting = [partial(self._ending, piece), *self._applied, self._update]
        every = range(len(self.pieces))
        return Task(f"sample {piece}", self.names, self.laws + self.updates, setting, every, self._sampled, piece)

    def _step(self, piece: int, family: Family) -> Task:
        problem, name = self.problem, f"step {piece} {family}"
        trees = plant_trees(problem, family)
        setting: Setting = [partial(self._within, piece), partial(self._plant, family)]
        if problem.continuous:
            every, flow = range(len(self.pieces)), frozenset(self.claim.variables(problem))
            breaches = partial(self._flowing, piece)
            return Task(name, self.names, trees, [*setting, self._rates], every, breaches, piece, flow)
        lawful, delayed = not self.open[piece], self.controller.delayed
        setting += [*self._applied * lawful, self._update, self._advance]
        targets = [target for target, is_open in enumerate(self.open) if is_open == delayed]
        trees += self.laws * (lawful or delayed) + self.updates
        return Task(name, self.names, trees, setting, targets, self._landing, piece)

    # Breaches

    def _landing_of(self, target: int) -> list[Breach]:
        inside = [Fact(-face.renamed(primed)) for face in self.assumed]
        return [(Fact(face.renamed(primed), ">"), *inside) for face in self.pieces[target]]

    def _reset_of(self, target: int) -> list[Breach]:
        changed = {name: variable(primed(name)) for name in (cell.name for cell in self.controller.memory)}
        return _beyond([face.substituted((changed | {CLOCK: Poly()}).get) for face in self.pieces[target]])

    def _crossing_of(self, target: int) -> list[Breach]:
        """On a face, and not moving strictly inwards. A face of nothing but held values is never crossed."""
        moving = {*self.problem.states, LEVEL, CLOCK}
        faces = (face for face in self.pieces[target] if not moving.isdisjoint(face.variables))
        return [(Fact(face, "="), Fact(_rate_of(face, moving))) for face in faces]

    def _flowing(self, piece: int, target: int) -> list[Breach]:
        return self._crossing(target) + ([] if target == piece else _beyond(self.pieces[target]))

    # Settings

    def _always(self, scope: Scope) -> None:
        """What holds at all times up to the horizon."""
        for k, face in enumerate(self.assumed):
            scope.assume(f"domain[{k}]", Fact(-face))
        for signal in self.problem.disturbances:
            scope.narrow(signal.name, rational(signal.low), rational(signal.high))
        for index, tolerance in self.inexact.items():
            misread = scope.bound(f"misread[{index}]", rational(tolerance))
            scope.define(f"commanded[{index}]", variable(self.problem.names[index]) + misread)

    def _start(self, number: int, scope: Scope) -> None:
        problem, region = self.problem, self.problem.initial_sets[number]
        first, named, inputs = self.controller.first, region.named(problem.names), set(problem.inputs)
        self._always(scope)
        for k, face in enumerate(self._constraints(region)):
            if first is not None or inputs.isdisjoint(face.variables):
                scope.assume(f"initial[{k}]", Fact(-face))
        values = [(cell.name, cell.start, rational(cell.rounding)) for cell in self.controller.memory]
        values += zip(problem.inputs, first, self.slips, strict=True) if first is not None else []
        for name, value, error in values:
            if name not in named:
                scope.define(name, scope.bound(f"start[{name}]", error) + rational(value))
        for past in problem.past:
            if (name := past_name(problem.names[past.variable], past.lag)) not in named:
                scope.define(name, variable(problem.names[past.variable]))
        for state in problem.states if problem.rms else ():
            scope.define(energy(state), Poly())
        if self.schedule:
            scope.define(LEVEL, Poly.constant(rational(self.schedule.start)))

    def _within(self, piece: int, scope: Scope, images: dict[str, Poly] | None = None) -> None:
        self._always(scope)
        for k, face in enumerate(self.pieces[piece]):
            scope.assume(f"face[{k}]", Fact(-(face.substituted(images.get) if images else face)))
        for state, rms in zip(self.problem.states, self.problem.rms, strict=bool(self.problem.rms)):
            scope.narrow(energy(state), ZERO, rational(rms.running) ** 2)
        if self.problem.is_sampled:
            scope.narrow(CLOCK, ZERO, ONE)
        if schedule := self.schedule:
            scope.assume("begun", Fact(self._past(LEVEL, rational(schedule.start))))
            if schedule.limit is not None:
                scope.assume("limit", Fact(-self._past(LEVEL, rational(schedule.limit)), ">"))

    def _ending(self, piece: int, scope: Scope) -> None:
        """The end of a period, before the inputs that were held give way."""
        held = {name: variable(f"held[{name}]") for name in self.problem.inputs}
        self._within(piece, scope, held | {CLOCK: Poly.constant(ONE)})

    def _past(self, name: str, value: object) -> Poly:
        """How far the level has gone beyond `value`."""
        assert self.schedule
        return (variable(name) - value) * self.schedule.direction(self.problem.continuous)

    def _settled(self, scope: Scope) -> None:
        if self.schedule and self.schedule.settled is not None:
            scope.assume("settled", Fact(self._past(LEVEL, rational(self.schedule.settled))))

    def _law(self, scope: Scope, rename: Callable[[str], str] = str) -> None:
        for name, law, slip in zip(self.problem.inputs, self.laws, self.slips, strict=True):
            scope.define(rename(name), scope.compile(law) + scope.bound(f"slip[{name}]", slip))

    def _clamp(self, scope: Scope) -> None:
        """Rounding never takes a command past its bounds."""
        for index, name in enumerate(self.problem.inputs, len(self.problem.states)):
            ends = self.problem.input_set.bounds[index]
            scope.narrow(name, *(None if end is None else rational(end) for end in ends))

    def _update(self, scope: Scope) -> None:
        for cell, update in zip(self.controller.memory, self.updates, strict=True):
            slip = scope.bound(f"slip[{cell.name}]", rational(cell.rounding))
            scope.define(primed(cell.name), scope.compile(update) + slip)

    def _plant(self, family: Family, scope: Scope) -> None:
        problem = self.problem
        for i, state in enumerate(problem.states):
            forms: list[Poly] = []
            if family == "model":
                assert problem.model
                value, radii = scope.compile(problem.model[i].tree), []
            else:
                require(len(self.witness.fits) == len(problem.states), "there must be one fit for each state")
                row, fit = problem.rows[i], self.witness.fits[i]
                regressors = [scope.compile(tree) for tree in row.regressors]
                lines = (fit.nominal, fit.basis, *fit.basis, *([] if problem.rms else [fit.radii]))
                require({*map(len, lines)} == {len(regressors)}, f"the fit of {state} has the wrong shape")
                scope.budget.spend(len(regressors) * sum(map(len, regressors)) // 4 + size_of(*row.regressors) // 4)
                value, *bases = (
                    Poly.sum(regressor * rational(weight) for regressor, weight in zip(regressors, line, strict=True))
                    for line in (fit.nominal, *fit.basis)
                )
                value, radii = value + scope.compile(row.known), [*map(rational, fit.radii)]
                for k, base in enumerate(bases):
                    scope.define(f"form[{state},{k}]", base)
                    forms.append(variable(f"form[{state},{k}]"))
            if not problem.rms:
                value += scope.bound(f"w[{state}]", rational(problem.noise[i]), [*zip(radii, forms, strict=True)])
            elif forms:
                error = variable(f"e[{state}]")
                scope.assume(f"fit[{state}]", Fact(Poly.sum(form * form for form in forms) - error * error))
                value += error
            scope.define(primed(state), value + variable(f"w[{state}]") if problem.rms else value)

    def _rates(self, scope: Scope) -> None:
        if schedule := self.schedule:
            scope.define(primed(LEVEL), variable(LEVEL) * rational(schedule.rate) + rational(schedule.c))
        if self.claim.period is not None:
            scope.define(primed(CLOCK), Poly.constant(1 / rational(self.claim.period)))

    def _advance(self, scope: Scope) -> None:
        """All else that a step changes. A step beyond the horizon, or with too much noise, is not in question."""
        problem = self.problem
        self._rates(scope)
        if self.schedule and self.schedule.limit is not None:
            scope.assume("limit'", Fact(-self._past(primed(LEVEL), rational(self.schedule.limit)), ">"))
        if self.controller.delayed:
            self._law(scope, primed)
        for past in problem.past:
            name = problem.names[past.variable]
            later = past_name(name, past.lag - 1) if past.lag > 1 else name
            scope.define(primed(past_name(name, past.lag)), variable(later))
        for state, rms in zip(problem.states, problem.rms, strict=bool(problem.rms)):
            share, noise = 1 / rational(rms.memory), variable(f"w[{state}]")
            scope.define(primed(energy(state)), variable(energy(state)) * (1 - share) + noise * noise * share)
            scope.narrow(primed(energy(state)), ZERO, rational(rms.running) ** 2)


def _rate_of(face: Poly, moving: set[str]) -> Poly:
    """By the product rule."""
    return Poly.of(
        (tuple(sorted((*monomial[:k], primed(name), *monomial[k + 1 :]))), weight)
        for monomial, weight in face.items()
        for k, name in enumerate(monomial)
        if name in moving
    )


def _beyond(faces: Sequence[Poly]) -> list[Breach]:
    return [(Fact(face, ">"),) for face in faces]
