"""Which other reading of a log would leave more room."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.advice.structure.bounds import bounded, log_of, memories, noise_text
from ddcbc_verify.advice.structure.choice import Chooser, Trial
from ddcbc_verify.advice.structure.clean import clean_case
from ddcbc_verify.advice.structure.rig import Rig, Timing, depths_of, past_text
from ddcbc_verify.advice.structure.timing import base_timing
from ddcbc_verify.advice.trials import SMALL, Trials
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.identification.validation import residuals

_RARE_PEAKS = 3
"""Times the rms."""


@dataclass(frozen=True)
class Rereading:
    """`keys` are the changes as in a case file, and `why` has the sentences that explain them."""

    case: Case
    keys: str
    why: str


def rereadings(case: Case, trials: Trials) -> Iterator[Rereading]:
    """The most promising first. A case with a model makes its own log, or says what the noise is."""
    problem, log = case.problem, case.log
    if log is None or case.noise_from_rounding or problem.continuous or problem.model or problem.size > SMALL:
        return
    with np.errstate(all="ignore"), suppress(DdcbcError):
        if any(problem.equations) or not problem.inputs or 2 * log.runs > len(log):
            # Equations are written for one length of step, so only the bound can change.
            others = [] if problem.rms else [bounded(case, memory) for memory in memories(log)[:2]]
            yield from (Rereading(other, noise_text(other.problem), _rare_peaks(case)) for other in others)
            return
        rig = Rig.of(problem, log)
        chooser = Chooser(rig, base_timing(rig) if log.every == 1 else Timing(), lambda: trials.affordable)
        if (clean := clean_case(chooser, len(problem.dictionary))) is not None:
            keys = [*_form_keys(case, clean), *_data_keys(case, chooser.base), "no bound on the noise"]
            yield Rereading(
                _as(case, clean), ", ".join(keys), "The log then fits to within the rounding of its digits."
            )
            return
        best = chooser.best(finalists=1)
        # The controller's period is the user's choice, so it stays if it can.
        same = [trial for trial in chooser.trials if trial.timing.every == 1 and trial.share < min(1, 2 * best.share)]
        for trial in dict.fromkeys([*sorted(same, key=lambda trial: trial.cost)[:1], best]):
            yield _described(case, rig, trial)


def _described(case: Case, rig: Rig, trial: Trial) -> Rereading:
    timing, rms = trial.timing, trial.case.problem.rms
    whole = bounded(rig.case(timing, depths_of(trial.case.problem)), int(rms[0].memory) if rms else None)
    keys = [*_form_keys(case, whole), *_data_keys(case, timing), noise_text(whole.problem)]
    why = [
        "Noise swamps what the inputs do in one step, and a longer one stands out better." * (timing.every > 1),
        _rare_peaks(whole) * bool(rms and not case.problem.rms),
        "The bounds keep a margin above the log, and assume that the noise stays as it was.",
    ]
    return Rereading(_as(case, whole), ", ".join(keys), " ".join(filter(None, why)))


def _as(case: Case, other: Case) -> Case:
    return replace(case, problem=other.problem, log=other.log, noise_from_rounding=other.noise_from_rounding)


def _form_keys(case: Case, other: Case) -> Iterator[str]:
    if other.problem.past != case.problem.past:
        yield past_text(other.problem)
    if len(other.problem.dictionary) != len(case.problem.dictionary):
        yield f"dictionary: [{', '.join(term.text for term in other.problem.dictionary)}]"


def _data_keys(case: Case, timing: Timing) -> Iterator[str]:
    """`timing` counts the case's steps, and the keys count rows."""
    log = log_of(case)
    if timing.every > 1:
        yield f"data.every: {timing.every * log.every}"
    if (timing.every > 1 or timing.skip) and (skip := log.first_row + timing.skip * log.every):
        yield f"data.skip: {skip}"
    if timing.average and not log.averaged:
        yield "data.average: true"
    for column, rows in timing.shifts:
        yield f"data.shift of {case.problem.names[column]} raised by {rows}"


def _rare_peaks(case: Case) -> str:
    misses = residuals(case.problem, log_of(case))
    crest = (np.abs(misses).max(axis=0) / np.maximum(np.sqrt(np.mean(misses**2, axis=0)), 1e-300)).max()
    sentence = f"Rare peaks of {brief(crest, 2)} times the rms set 'noise', which allows them at every step; drop it."
    return sentence if crest >= _RARE_PEAKS else "'rms' takes the place of 'noise'."
