"""The settings from which the scope of a task is made."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Self

from ddcbc_verify.core.algebra import Monomial
from ddcbc_verify.core.derivations import Derivation, PiecewiseProof, inexact_inputs, term_names
from ddcbc_verify.core.expressions import Expression, Node, Variable, substitute
from ddcbc_verify.core.pieces import CLOCK, LEVEL, Schedule, energy
from ddcbc_verify.core.sets import Region
from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.pieces.compiling import Terms
from ddcbc_verify.smt.pieces.formulas import (
    Fact,
    Items,
    Value,
    between,
    dot,
    linear,
    number,
    polynomial,
    some,
    total,
    variable,
)
from ddcbc_verify.smt.terms import Rational

Renaming = Mapping[str, Monomial | None]
"""What stands for a variable: another, () for 1, or `None` for 0."""


def primed(name: str) -> str:
    return f"{name}'"


def renamed(items: Items, images: Renaming) -> Value:
    parts = (([images.get(name, (name,)) for name in monomial], weight) for monomial, weight in items)
    return polynomial(
        (tuple(name for image in factors for name in image or ()), weight)
        for factors, weight in parts
        if None not in factors
    )


def constraints(region: Region | None, names: Sequence[str]) -> list[Value]:
    """Each is at most 0 on the set."""
    if region is None:
        return []
    flat = ([*(((names[i],), weight) for i, weight in face.normal), ((), -face.limit)] for face in region.faces)
    return [*map(polynomial, flat), *(polynomial(face.items()) for face in region.curved)]


def next_level(schedule: Schedule, level: Value) -> Value:
    """Or its derivative."""
    return linear([(schedule.rate, level)]) + number(schedule.c)


def sign_of(schedule: Schedule, continuous: bool) -> int:
    return 1 if schedule.rate * schedule.start + schedule.c >= (0 if continuous else schedule.start) else -1


class Bound:
    """|v| ≤ constant + Σ gainₖ·|formₖ|, with k from 1 and a variable of its own for each magnitude."""

    def __init__(self, name: str, constant: Rational, summands: Iterable[tuple[Rational, Value]] = ()) -> None:
        self.name, self.constant = name, constant
        self.summands = {k: summand for k, summand in enumerate(summands, 1) if summand[0]}
        self.sizes = {k: variable(f"size[{name},{k}]") for k in self.summands}
        width = number(constant) + linear((gain, self.sizes[k]) for k, (gain, _) in self.summands.items())
        self.sides = [Fact(width - variable(name)), Fact(width + variable(name))]
        pairs = {k: (self.sizes[k], form) for k, (_, form) in self.summands.items()}
        self.signs = {k: some([Fact(size - form, "="), Fact(size + form, "=")]) for k, (size, form) in pairs.items()}
        self.squares = {k: Fact(form * form - size * size, "=") for k, (size, form) in pairs.items()}


class Loop:
    """What all the tasks of a proof share."""

    def __init__(self, proof: PiecewiseProof) -> None:
        self.problem, self.claim, self.witness = proof.problem, proof.claim, proof.witness
        self.controller, self.schedule = proof.claim.controller, proof.claim.schedule
        self.names = term_names(self.problem, self.controller)
        self.inexact = inexact_inputs(self.problem)
        first = len(self.names) - len(self.inexact)
        self.commanded = {position: Variable(index) for index, position in enumerate(self.inexact, first)}
        self.inputs = frozenset(self.problem.inputs)
        zeros = (Fraction(0),) * len(self.inputs)
        self.tolerance = dict(zip(self.problem.inputs, self.problem.tolerance or zeros, strict=True))
        self.input_bounds = dict(zip(self.problem.names, self.problem.input_set.bounds, strict=True))
        self.domain = constraints(self.problem.domain, self.names)
        self.sign = sign_of(self.schedule, self.problem.continuous) if self.schedule else 0
        self.past = dict(
            zip(self.names[len(self.problem.states) + len(self.inputs) :], self.problem.past, strict=False)
        )

    @cached_property
    def open(self) -> list[bool]:
        always = self.controller.delayed or self.problem.is_sampled
        return [
            always or any(name in self.inputs for face in piece for monomial in face for name in monomial)
            for piece in self.claim.pieces
        ]


class Scope:
    """The hypotheses of one task. It starts with the setting "always", and each method adds another."""

    def __init__(self, loop: Loop, name: str) -> None:
        self.loop, self.name, self.problem = loop, name, loop.problem
        self.derivation = loop.witness.derivations.get(name, Derivation())
        self.terms = Terms(self.derivation.terms, loop.names)
        self.facts = self.terms.facts()
        self.ranges: list[Fact] = []
        self.definitions: list[tuple[str, Value]] = []
        self.bounds: list[Bound] = []
        self.expressions: list[Node] = []
        if not loop.claim.keeps_domain:
            self.facts.update({f"domain[{k}]": Fact(-constraint) for k, constraint in enumerate(loop.domain)})
        for signal in self.problem.disturbances:
            self.ranges += between(signal.name, signal.low, signal.high)
        for i, tolerance in loop.inexact.items():
            self._near(f"commanded[{i}]", variable(loop.names[i]), f"misread[{i}]", tolerance)

    def _near(self, name: str, value: Value, error: str, width: Rational) -> None:
        self.definitions.append((name, value + variable(error)))
        self.bounds.append(Bound(error, width))

    def _compiled(self, node: Node) -> Value:
        self.expressions.append(node)
        return self.terms.compiled(node)

    def _as_read(self, expression: Expression) -> Value:
        return self._compiled(substitute(expression.tree, self.loop.commanded))

    def _short_of(self, limit: Rational, level: str) -> Fact:
        return Fact(linear([(self.loop.sign, number(limit) - variable(level))]), ">")

    def _past(self, mark: Rational) -> Fact:
        return Fact(linear([(self.loop.sign, variable(LEVEL) - number(mark))]))

    def start(self, region: Region) -> Self:
        loop, first = self.loop, self.loop.controller.first
        given = constraints(region, loop.names)
        named = {loop.names[i] for i in region.unbounded}.union(*(constraint.names for constraint in given))
        for k, constraint in enumerate(given):
            if first is not None or loop.inputs.isdisjoint(constraint.names):
                self.facts[f"initial[{k}]"] = Fact(-constraint)
        for cell in loop.controller.memory:
            self._near(cell.name, number(cell.start), f"start[{cell.name}]", cell.rounding)
        for name, value, rounding in zip(self.problem.inputs, first or (), loop.controller.rounding, strict=False):
            if name not in named:
                self._near(name, number(value), f"start[{name}]", rounding + loop.tolerance[name])
        self.definitions += [
            (name, variable(loop.names[past.variable])) for name, past in loop.past.items() if name not in named
        ]
        self.definitions += [(energy(state), number(0)) for state in self.problem.states if self.problem.rms]
        if loop.schedule:
            self.definitions.append((LEVEL, number(loop.schedule.start)))
        return self

    def within(self, piece: int, images: Renaming | None = None) -> Self:
        for k, face in enumerate(self.loop.claim.pieces[piece]):
            self.facts[f"face[{k}]"] = Fact(-renamed(face.items(), images or {}))
        for state, rms in zip(self.problem.states, self.problem.rms, strict=False):
            self.ranges += between(energy(state), 0, rms.running**2)
        if self.problem.is_sampled:
            self.ranges += between(CLOCK, 0, 1)
        if schedule := self.loop.schedule:
            self.facts["begun"] = self._past(schedule.start)
            if schedule.limit is not None:
                self.facts["limit"] = self._short_of(schedule.limit, LEVEL)
        return self

    def ending(self, piece: int) -> Self:
        return self.within(piece, {CLOCK: (), **{name: (f"held[{name}]",) for name in self.problem.inputs}})

    def settled(self) -> Self:
        if self.loop.schedule and self.loop.schedule.settled is not None:
            self.facts["settled"] = self._past(self.loop.schedule.settled)
        return self

    def law(self, *, delayed: bool = False) -> Self:
        controller = self.loop.controller
        for name, law, rounding in zip(self.problem.inputs, controller.law, controller.rounding, strict=True):
            width = rounding + self.loop.tolerance[name]
            self._near(primed(name) if delayed else name, self._as_read(law), f"slip[{name}]", width)
        return self

    def clamp(self) -> Self:
        for name in self.problem.inputs:
            self.ranges += between(name, *self.loop.input_bounds[name])
        return self

    def lawful(self, piece: int) -> Self:
        return self if self.loop.open[piece] else self.law().clamp()

    def update(self) -> Self:
        for cell in self.loop.controller.memory:
            self._near(primed(cell.name), self._as_read(cell.next), f"slip[{cell.name}]", cell.rounding)
        return self

    def model(self) -> Self:
        problem = self.problem
        for state, expression, noise in zip(problem.states, problem.model or (), problem.noise, strict=True):
            self.definitions.append((primed(state), self._compiled(expression.tree) + variable(f"w[{state}]")))
            self.bounds += [] if problem.rms else [Bound(f"w[{state}]", noise)]
        return self

    def log(self) -> Self:
        """With θ = nominal + basisᵀ·α, a row is off the nominal one by α·forms, and `plants` bounds α."""
        problem, fits = self.problem, self.loop.witness.fits
        require(len(fits) == len(problem.states), "there must be a fit for each state")
        for state, row, fit, noise in zip(problem.states, problem.rows, fits, problem.noise, strict=True):
            regressors = [*map(self._compiled, row.regressors)]
            shapes = {len(fit.nominal), len(fit.basis), *map(len, fit.basis), len(regressors)}
            require(len(shapes if problem.rms else {*shapes, len(fit.radii)}) == 1, "a fit has the wrong shape")
            names = [f"form[{state},{k}]" for k in range(len(regressors))]
            self.definitions += zip(names, (dot(weights, regressors) for weights in fit.basis), strict=True)
            forms, error = [*map(variable, names)], variable(f"e[{state}]")
            parts = [self._compiled(row.known), dot(fit.nominal, regressors), variable(f"w[{state}]")]
            if not problem.rms:
                self.bounds.append(Bound(f"w[{state}]", noise, zip(fit.radii, forms, strict=True)))
            elif regressors:
                parts.append(error)
                self.facts[f"fit[{state}]"] = Fact(total(form * form for form in forms) - error * error)
            self.definitions.append((primed(state), total(parts)))
        return self

    def rates(self) -> Self:
        if self.loop.schedule:
            self.definitions.append((primed(LEVEL), next_level(self.loop.schedule, variable(LEVEL))))
        if self.loop.claim.period:
            self.definitions.append((primed(CLOCK), number(1 / self.loop.claim.period)))
        return self

    def advance(self) -> Self:
        loop = self.rates().loop
        if loop.schedule and loop.schedule.limit is not None:
            self.facts["limit'"] = self._short_of(loop.schedule.limit, primed(LEVEL))
        if loop.controller.delayed:
            self.law(delayed=True)
        by_age = {(past.variable, past.lag): name for name, past in loop.past.items()}
        for name, past in loop.past.items():
            later = by_age[past.variable, past.lag - 1] if past.lag > 1 else loop.names[past.variable]
            self.definitions.append((primed(name), variable(later)))
        for state, rms in zip(self.problem.states, self.problem.rms, strict=False):
            mean, noise = variable(energy(state)), variable(f"w[{state}]")
            self.definitions.append((primed(energy(state)), mean + linear([(1 / rms.memory, noise * noise - mean)])))
            self.ranges += between(primed(energy(state)), 0, rms.running**2)
        return self
