"""The result for a case: what is known before any search, and the verdict on the proof that was found."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.derivations import obligations_of
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.verdict import OBLIGATIONS, Obligation
from ddcbc_verify.identification.explanation import running_mean
from ddcbc_verify.numerics.evaluate import evaluate_all
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.verification.opinions import with_second_opinions
from ddcbc_verify.verification.verdicts import AnyProof, judged, log_notices

Progress = Callable[[str], None]


def blank_result(case: Case) -> Result:
    """All that is known before any search."""
    notices = (*case.notices, *_model_notices(case), *log_notices(case.problem))
    names = OBLIGATIONS if case.problem.is_plain else obligations_of(case.problem)
    unasked = tuple(Obligation(name, "undecided", "there is no claim") for name in names)
    known = Result(case.name, "undecided", "", obligations=unasked, problem=case.problem, notices=notices)
    return replace(known, **case.how_read)


def concluded(
    known: Result, case: Case, proof: AnyProof, checkers: Sequence[str], timeout: float | None, progress: Progress
) -> Result:
    """The checker's verdict, held to the case's requirement, with the second opinions."""
    result = judged(known, proof)
    if result.verdict != "proved":
        return result
    if not reaches(proof.claim.horizon, case.required_horizon):
        had, wanted = duration(proof.claim.horizon), duration(case.required_horizon)
        return replace(result, verdict="undecided", message=f"safety is proved {had}, but is required {wanted}")
    progress("asking for second opinions")
    return with_second_opinions(result, required=checkers, optional=("z3", "dreal"), timeout=timeout)


def _model_notices(case: Case) -> list[str]:
    problem, log = case.problem, case.log
    if problem.model is None or log is None:
        return []
    misses = np.abs(evaluate_all(problem.model, log.points) - log.successors)
    tests = [(misses, floats(problem.noise), "by {size} after {place}")]
    if problem.rms:
        whole, running, memory = floats(tuple((rms.log, rms.running, rms.memory) for rms in problem.rms)).T
        means = running_mean(misses.T**2, log.follows, memory[:, None]).T
        tests = [
            (np.sqrt(np.mean(misses**2, axis=0, keepdims=True)), whole, "by an rms of {size}"),
            (np.sqrt(means), running, "by a running rms of {size} after {place}"),
        ]
    for sizes, bounds, phrase in tests:
        excess = sizes - bounds - 1e-12 * np.abs(log.successors).max(axis=0)
        if (excess > 0).any():
            step, state = np.unravel_index(np.nanargmax(excess), excess.shape)
            miss = phrase.format(size=brief(min(sizes[step, state], 1e308), 3), place=log.locate(int(step)))
            return [
                f"The model does not explain the log: it misses {problem.states[state]} {miss}. A claim must hold for "
                "both, which may cost it its horizon."
            ]
    return []
