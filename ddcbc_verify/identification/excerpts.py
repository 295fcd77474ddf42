"""Whether what a certificate quotes from a log is true of that log."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq_mat

from ddcbc_verify.checker.intervals import Undefined
from ddcbc_verify.checker.matrices import exact_matrix, is_semidefinite
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.numbers import Matrix, exact
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.sums import exact_lower_sums, lower_sums
from ddcbc_verify.identification.tables import tabulate
from ddcbc_verify.numerics.evaluate import Array

_MAX_EXACT_STEPS = 20_000


def first_unlogged(samples: Matrix, columns: Sequence[Array]) -> int | None:
    """The first of `samples` that is not exactly what `columns` hold at some step."""
    if not samples:
        return None
    rows = []
    for sample in samples:
        try:
            rows.append(tuple(map(float, sample)))
        except OverflowError:
            rows.append(())
    candidates = np.flatnonzero(np.isin(columns[-1], [row[-1] for row in rows if row]))
    steps = set(zip(*(column[candidates].tolist() for column in columns), strict=True))
    quoted = enumerate(zip(samples, rows, strict=True))
    return next(
        (number for number, (sample, row) in quoted if row not in steps or tuple(map(exact, row)) != sample), None
    )


def overstated_sums(problem: Problem, log: Log) -> Iterator[int]:
    """The states whose `sums` are not proved to be below the log's. Each state must have its excerpt."""
    assert problem.data
    excerpts = problem.data.excerpts
    for tables in tabulate(problem, log, [state for state, excerpt in enumerate(excerpts) if excerpt.sums]):
        for state, bound in zip(tables.states, lower_sums(tables), strict=True):
            if bound is not None and _is_below(excerpts[state].sums, bound):
                continue
            # Sums that another tool took exactly leave no room for floating point.
            try:
                if len(log) > _MAX_EXACT_STEPS or not _is_below(
                    excerpts[state].sums, exact_lower_sums(problem, log, state)
                ):
                    yield state
            except Undefined:
                yield state


def _is_below(sums: Matrix, bound: fmpq_mat) -> bool:
    try:
        return is_semidefinite(bound - exact_matrix(sums, bound.nrows(), bound.nrows(), "the sums"))
    except Rejected:
        return False
