"""The tasks of each obligation about pieces, from the problem and the claim."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

from ddcbc_verify.core.pieces import CLOCK, LEVEL
from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.pieces.formulas import Fact, Value, linear, names_in, number, polynomial, variable
from ddcbc_verify.smt.pieces.settings import Loop, Renaming, Scope, constraints, primed, renamed

Breach = Sequence[Fact]


@dataclass(frozen=True)
class Task:
    """At each point of `scope`, for one of `targets`, none of its `breaches` has all its facts true."""

    scope: Scope
    targets: Sequence[int]
    breaches: Callable[[int], Sequence[Breach]]
    flows_in: int | None = None
    """The piece of a flow."""


def _beyond(values: Sequence[Value]) -> list[Breach]:
    return [(Fact(value, ">"),) for value in values]


def _plain(scope: Scope, breaches: Sequence[Breach]) -> Task:
    return Task(scope, (0,), lambda _: breaches)


class Tasks:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.problem, self.claim = loop, loop.problem, loop.claim
        self.pieces = range(len(self.claim.pieces))

    def of(self, obligation: str) -> Iterator[Task]:
        problem, names = self.problem, self.loop.names
        match obligation:
            case "state":
                limits: list[Breach] = [(Fact(value),) for value in constraints(problem.state_set, names)]
                return self._avoiding("state", limits + _beyond(self.loop.domain if self.claim.keeps_domain else []))
            case "unsafe":
                sets = [[Fact(-value) for value in constraints(region, names)] for region in problem.unsafe_sets]
                return self._avoiding("unsafe", sets)
            case "reach":
                return self._avoiding("reach", _beyond(constraints(problem.reach, names)))
            case "input":
                return self._input()
            case "initial":
                return self._initial()
        require(obligation == "step", f"format 2 has no obligation {obligation}")
        return self._step()

    def _avoiding(self, obligation: str, breaches: Sequence[Breach]) -> Iterator[Task]:
        with_input = not self.loop.inputs.isdisjoint(names_in(fact for breach in breaches for fact in breach))
        for p in self.pieces if breaches else ():
            scope = Scope(self.loop, f"{obligation} {p}").within(p)
            if with_input:
                scope.lawful(p)
            yield _plain(scope.settled() if obligation == "reach" else scope, breaches)

    def _input(self) -> Iterator[Task]:
        loop, region = self.loop, self.problem.input_set
        if not (limits := constraints(region, loop.names)):
            return
        applied = _beyond(limits)
        for k, face in enumerate(region.faces[: len(region.faces) - len(region.where)]):
            ((index, sign),) = face.normal
            if (name := loop.names[index]) in loop.inputs:
                limits[k] += linear([(-sign, variable(f"slip[{name}]")), (1, number(loop.tolerance[name]))])
        commanded = _beyond(limits)
        for p in self.pieces:
            scope = Scope(loop, f"input {p}").within(p)
            yield _plain(scope, applied) if loop.open[p] else _plain(scope.law(), commanded)
            if self.problem.is_sampled:
                yield _plain(Scope(loop, f"input at sample {p}").ending(p).law(), commanded)
        if self.problem.is_sampled and loop.controller.first is None:
            for n, start in enumerate(self.problem.initial_sets):
                yield _plain(Scope(loop, f"input at start {n}").start(start).law(), commanded)

    def _initial(self) -> Iterator[Task]:
        sampled, first = self.problem.is_sampled, self.loop.controller.first
        for n, region in enumerate(self.problem.initial_sets):
            scope = Scope(self.loop, f"initial {n}").start(region)
            if first is None and (sampled or self.problem.past):
                scope.law()
            if first is None and sampled:
                scope.clamp()
            targets = self._pieces(are_open=first is not None or sampled)
            yield Task(scope.update() if sampled else scope, targets, self._entering)

    def _step(self) -> Iterator[Task]:
        problem = self.problem
        covered = problem.data is not None and self.loop.witness.model is not None
        plants = [("log", Scope.log)] if problem.data else []
        plants += [("model", Scope.model)] if problem.model and not covered else []
        landing, targets = cache(self._landing), self._pieces(are_open=self.loop.controller.delayed)
        for p in self.pieces:
            for name, plant in plants:
                scope = plant(Scope(self.loop, f"step {p} {name}").within(p))
                if problem.continuous:
                    yield Task(scope.rates(), self.pieces, cache(partial(self._leaving, p)), flows_in=p)
                else:
                    yield Task(scope.lawful(p).update().advance(), targets, landing)
            if problem.is_sampled:
                yield Task(
                    Scope(self.loop, f"sample {p}").ending(p).law().clamp().update(), self.pieces, self._entering
                )

    def _pieces(self, *, are_open: bool) -> list[int]:
        return [p for p in self.pieces if self.loop.open[p] == are_open]

    def _faces(self, piece: int, images: Renaming) -> list[Value]:
        return [renamed(face.items(), images) for face in self.claim.pieces[piece]]

    @cached_property
    def _entering(self) -> Callable[[int], Sequence[Breach]]:
        memory = {cell.name: (primed(cell.name),) for cell in self.loop.controller.memory}
        images: Renaming = {CLOCK: None, **memory} if self.problem.is_sampled else {}
        return cache(lambda target: _beyond(self._faces(target, images)))

    @cached_property
    def _primes(self) -> Renaming:
        return {name: (primed(name),) for name in self.claim.variables(self.problem)}

    def _landing(self, target: int) -> Sequence[Breach]:
        domain = [] if self.claim.keeps_domain else self.loop.domain
        inside = [Fact(-renamed(constraint.parts, self._primes)) for constraint in domain]
        return [(Fact(face, ">"), *inside) for face in self._faces(target, self._primes)]

    def _leaving(self, piece: int, target: int) -> Sequence[Breach]:
        moving, faces = {*self.problem.states, LEVEL, CLOCK}, self._faces(target, {})
        breaches: list[Breach] = []
        for face in faces:
            if not moving.isdisjoint(face.names):
                derivative = polynomial(
                    ((*monomial[:k], primed(name), *monomial[k + 1 :]), weight)
                    for monomial, weight in face.parts
                    for k, name in enumerate(monomial)
                    if name in moving
                )
                breaches.append((Fact(face, "="), Fact(derivative)))
        return breaches + _beyond([] if target == piece else faces)
