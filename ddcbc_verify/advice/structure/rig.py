"""A log and a problem, before it is settled how to take steps from the one and what the other remembers."""

from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.expressions import Expression, Variable, substitute
from ddcbc_verify.core.problem import Past, Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.identification.lags import Depths
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Table
from ddcbc_verify.logs.terms import assemble_for


@dataclass(frozen=True)
class Timing:
    """As the keys of `data` with these names."""

    every: int = 1
    skip: int = 0
    average: bool = False
    shifts: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Rig:
    """`table` has the states, inputs and disturbances of `problem`, whose own past values always stay."""

    problem: Problem
    table: Table
    reading: Reading

    @staticmethod
    def of(problem: Problem, log: Log) -> "Rig":
        """With a row for each step of the log, and one more for the end of each run."""
        states, present = len(problem.states), len(problem.states) + len(problem.inputs)
        signals = np.delete(log.points, np.arange(present, present + len(problem.past)), axis=1)
        ends = np.flatnonzero(~np.append(log.follows[1:], False))
        last = np.pad(log.successors[ends], ((0, 0), (0, signals.shape[1] - states)), constant_values=np.nan)
        values, runs = np.insert(signals, ends + 1, last, axis=0), np.cumsum(~log.follows, dtype=np.float64)
        table = Table(log.sources[0], values, np.arange(len(values)), runs=np.insert(runs, ends + 1, runs[ends]))
        unseen = tuple(signal.name for signal in problem.disturbances)
        return Rig(problem, table, Reading(problem.states, problem.inputs, unseen))

    def case(self, timing: Timing, depths: Depths = (), most_steps: int | None = None) -> Case:
        """With at least `depths` past values of the states and inputs. The bounds on the noise are as they were."""
        problem, table = with_past(self.problem, depths), self.table
        if most_steps and len(table.lines) > (rows := timing.skip + most_steps * timing.every):
            columns = {name: getattr(table, name) for name in ("values", "lines", "times", "runs")}
            table = replace(table, **{name: part[:rows] for name, part in columns.items() if part is not None})
        past = tuple((value.variable, value.lag) for value in problem.past)
        reading = replace(self.reading, past=past, every=timing.every, average=timing.average, shifts=timing.shifts)
        log, notices = assemble_for([table], [timing.skip], reading, problem)
        return Case("trial", replace(problem, data=log.summary()), log, notices=notices)


def depths_of(problem: Problem) -> Depths:
    """How many past values each state and input has."""
    present = len(problem.states) + len(problem.inputs)
    return tuple(sum(value.variable == index for value in problem.past) for index in range(present))


def past_text(problem: Problem) -> str:
    """As in a case file."""
    depths = zip(problem.names, depths_of(problem), strict=False)
    return "past: {" + ", ".join(f"{name}: {depth}" for name, depth in depths if depth) + "}"


def with_past(problem: Problem, depths: Depths) -> Problem:
    """The new values come after the old ones in ζ. Sets and terms do not name them, and a model has no use for them."""
    wanted = (Past(index, lag) for index, depth in enumerate(depths) for lag in range(1, depth + 1))
    if not (added := tuple(value for value in wanted if value not in problem.past)):
        return problem
    first = problem.size - len(problem.disturbances)
    moved = {i: Variable(i + len(added)) for i in range(first, problem.size + len(problem.parameters))}

    def term(old: Expression) -> Expression:
        return Expression(old.text, substitute(old.tree, moved))

    def region(old: Region) -> Region:
        return replace(old, bounds=old.bounds + ((None, None),) * len(added))

    return replace(
        problem,
        past=problem.past + added,
        dictionary=tuple(map(term, problem.dictionary)),
        equations=tuple(equation and term(equation) for equation in problem.equations),
        model=None,
        state_set=region(problem.state_set),
        input_set=region(problem.input_set),
        initial_set=region(problem.initial_set),
        further_initial_sets=tuple(map(region, problem.further_initial_sets)),
        unsafe_sets=tuple(map(region, problem.unsafe_sets)),
        domain=problem.domain and region(problem.domain),
        reach=problem.reach and region(problem.reach),
    )
