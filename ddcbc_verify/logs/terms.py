"""A log for a given problem, whose terms must be defined on it and can tell whether a run goes on."""

from collections.abc import Sequence

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.core.expressions import Apply, variables_of
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.rounding import confirms_steps
from ddcbc_verify.logs.steps import MAX_NOTICES, assemble
from ddcbc_verify.logs.table import Mask, Table
from ddcbc_verify.numerics.evaluate import evaluate


def assemble_for(
    tables: Sequence[Table], skips: Sequence[int], reading: Reading, problem: Problem
) -> tuple[Log, tuple[str, ...]]:
    def confirms(log: Log, doubtful: Mask) -> bool:
        _check_terms(log, problem)
        return log.derivatives is None and confirms_steps(problem, log, doubtful)

    log, notices = assemble(tables, skips, reading, confirms)
    _check_terms(log, problem)
    return log, notices + _beyond_ranges(log, problem)


def _beyond_ranges(log: Log, problem: Problem) -> tuple[str, ...]:
    """A disturbance's range is about the future, so the log may leave it; but that speaks against the range."""
    notices = []
    for column, signal in enumerate(problem.disturbances, problem.size - len(problem.disturbances)):
        values, low, high = log.points[:, column], float(signal.low), float(signal.high)
        excess = np.maximum(low - values, values - high)
        if excess[step := int(excess.argmax())] > 0:
            notices.append(
                f"{log.locate(step)}: the disturbance {signal.name} is {values[step]:.6g}, but the claim covers it "
                f"only within [{low:.6g}, {high:.6g}]"
            )
    return tuple(notices[:MAX_NOTICES])


def _check_terms(log: Log, problem: Problem) -> None:
    terms = [("term", term.text, term.tree) for term in problem.dictionary]
    for equation, row in zip(problem.equations, problem.rows, strict=False):
        terms += [("equation", equation.text, Apply("+", (row.known, *row.regressors)))] if equation else []
    for kind, text, tree in terms:
        undefined = np.flatnonzero(np.isnan(evaluate(tree, log.points)))
        if len(undefined):
            step = int(undefined[0])
            values = [f"{problem.names[index]} = {log.points[step, index]:.6g}" for index in variables_of(tree)]
            at = f" at {listed(values)}" if values else ""
            raise InvalidInput(f"{log.locate(step)}: the {kind} {excerpt(text)} is undefined or too large{at}")
