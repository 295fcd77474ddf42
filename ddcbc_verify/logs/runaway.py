"""An unstable run grows until the rounding of its largest numbers drowns the steps that matter."""

from dataclasses import replace

import numpy as np

from ddcbc_verify.core.case import Case
from ddcbc_verify.logs.rounding import fits_to_rounding, rounding_noise

_WIDTHS = (3, 30, 300, 3000)
_STEPS_PER_TERM = 3
_HARMLESS = 1e-7
"""A noise bound that is this share of its state's range does no harm."""
_WORTHWHILE = 10


def without_runaway(case: Case) -> Case:
    """For a case whose noise is its log's rounding: leaves out the steps far outside the state set, if that pays.

    Fewer steps admit more plants, never fewer. Steps that contradict the dictionary stay, so that the log is refused.
    The digest remains that of the whole log.
    """
    problem, log = case.problem, case.log
    assert log is not None
    if log.derivatives:
        return case
    bounds = problem.state_set.bounds[: len(problem.states)]
    low = np.array([-np.inf if end is None else float(end) for end, _ in bounds])
    high = np.array([np.inf if end is None else float(end) for _, end in bounds])
    if not (np.array(problem.noise, dtype=float) > _HARMLESS * (high - low)).any():
        return case
    for widths in _WIDTHS:
        ends = (log.points[:, : len(low)], log.successors)
        room = widths * (high - low)
        near = np.all([((table >= low - room) & (table <= high + room)).all(axis=1) for table in ends], axis=0)
        if near.sum() >= _STEPS_PER_TERM * max(1, *(len(row.regressors) for row in problem.rows)):
            break
    else:
        return case
    if near.all():
        return case
    kept = log.select(np.flatnonzero(near))
    noise = rounding_noise(problem, kept)
    pays = any(_WORTHWHILE * new <= old for new, old in zip(noise, problem.noise, strict=True))
    if not (pays and fits_to_rounding(problem, log)):
        return case
    notice = (
        f"{log.locate(int(near.argmin()))}: the log runs far outside the state set, where its rounding is coarse; "
        f"{len(log) - len(kept)} of its {len(log)} steps are left out"
    )
    return replace(case, problem=replace(problem, noise=noise), log=kept, notices=(*case.notices, notice))
