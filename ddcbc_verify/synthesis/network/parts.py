"""A subsystem as a problem of its own, in which its neighbours are disturbances."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ddcbc_verify.core.derivations import Fit
from ddcbc_verify.core.expressions import Expression, Variable, substitute
from ddcbc_verify.core.problem import Disturbance, Past, Problem
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.network.partition import Subsystem
from ddcbc_verify.synthesis.network.shares import shared_out

Contracts = Mapping[int, tuple[Fraction, Fraction]]
"""For each variable that another subsystem reads, the range which its owner guarantees and the others assume."""


@dataclass(frozen=True)
class Part:
    """`places` has the position in the whole ζ of each entry of the problem's."""

    problem: Problem
    fits: tuple[Fit, ...]
    places: tuple[int, ...]


class Parts:
    def __init__(self, estimate: Estimate, subsystems: Sequence[Subsystem], start: tuple[Array, Array]) -> None:
        self.estimate, self.subsystems, self.start = estimate, subsystems, start
        self.owner = {index: k for k, subsystem in enumerate(subsystems) for index in subsystem.own}
        self.problem = shared_out(estimate.problem, self.owner, start)
        self._positions = {name: index for index, name in enumerate(self.problem.names)}
        # An unsafe set is avoided if any one subsystem avoids its own share of it.
        self._unsafe: dict[int, list[Region]] = defaultdict(list)
        for region in self.problem.unsafe_sets:
            if named := region.named(self.problem.names):
                self._unsafe[self.owner[min(self._positions[name] for name in named)]].append(region)

    def part(self, number: int, contracts: Contracts) -> Part:
        problem, subsystem = self.problem, self.subsystems[number]
        first_signal = problem.size - len(problem.disturbances)
        places = (*subsystem.own, *subsystem.foreign)
        local = {index: k for k, index in enumerate(places)}
        equations = [problem.equations[state] for state in subsystem.states] if problem.data else []
        parameters = sorted({i for equation in equations if equation for i in equation.variables if i >= problem.size})
        images = {index: Variable(k) for k, index in enumerate((*places, *parameters))}

        def moved(expressions: Sequence[Expression | None]) -> tuple[Expression, ...]:
            return tuple(Expression(part.text, substitute(part.tree, images)) for part in expressions if part)

        def share(region: Region) -> Region:
            own = {problem.names[index] for index in subsystem.own}
            bounds = (*(region.bounds[index] for index in subsystem.own), *[(None, None)] * len(subsystem.foreign))
            where = (face for face in region.where if all(problem.names[index] in own for index, _ in face.normal))
            return Region(
                bounds,
                tuple(Halfspace(tuple((local[index], a) for index, a in face.normal), face.limit) for face in where),
                tuple(face for face in region.curved if face.variables <= own),
                frozenset(local[index] for index in subsystem.own if index in region.unbounded),
            )

        limits, first_past = share(problem.state_set), len(problem.states) + len(problem.inputs)
        bounds = tuple(contracts.get(index, pair) for index, pair in zip(subsystem.own, limits.bounds, strict=False))
        signals = [
            problem.disturbances[index - first_signal]
            if index >= first_signal
            else Disturbance(f"neighbour{index}", *contracts[index])
            for index in subsystem.foreign
        ]
        pasts = (problem.past[index - first_past] for index in subsystem.past)
        initial, *further = map(share, problem.initial_sets)
        own_problem = Problem(
            states=tuple(problem.names[index] for index in subsystem.states),
            inputs=tuple(problem.names[index] for index in subsystem.inputs),
            dictionary=(),
            noise=tuple(problem.noise[state] for state in subsystem.states),
            state_set=replace(limits, bounds=bounds + limits.bounds[len(bounds) :]),
            input_set=share(problem.input_set),
            initial_set=initial,
            unsafe_sets=tuple(map(share, self._unsafe[number])),
            data=problem.data and replace(problem.data, excerpts=()),
            model=None if problem.data else moved([(problem.model or ())[state] for state in subsystem.states]),
            past=tuple(Past(local[past.variable], past.lag) for past in pasts),
            disturbances=tuple(signals),
            parameters=tuple(problem.parameters[index - problem.size] for index in parameters),
            equations=moved(equations),
            rms=tuple(problem.rms[state] for state in subsystem.states if problem.rms),
            tolerance=tuple(problem.tolerance[i - len(problem.states)] for i in subsystem.inputs if problem.tolerance),
            further_initial_sets=tuple(further),
            domain=problem.domain and share(problem.domain),
        )
        return Part(own_problem, tuple(self.estimate.fits[s] for s in subsystem.states if self.estimate.fits), places)
