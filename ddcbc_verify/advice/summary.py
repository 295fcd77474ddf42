"""The advice after a search. What needs further searches is loaded only then, as it brings in every method."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice

import numpy as np

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.phrases import listed
from ddcbc_verify.identification.missing_past import missing_past
from ddcbc_verify.identification.regression import regressions
from ddcbc_verify.synthesis.search import Found

_MAX_ROWS, _MAX_SENTENCES = 20, 2


def advice_for(case: Case, found: Found, progress: Callable[[str], None]) -> tuple[str, ...]:
    """A fault in the form of the plant replaces the search's remarks, which would then mislead."""
    missing = _missing_from_form(case)
    if found.proof is not None and reaches(found.proof.claim.horizon, case.required_horizon):
        return (*missing, *found.remarks)
    progress("seeking advice")
    advice = [*(missing or found.remarks)]
    if found.proof is not None and not missing:
        horizon = found.proof.claim.horizon
        text = format_number(horizon) if isinstance(horizon, Fraction) else horizon
        advice.append(f"A finite horizon works: with 'require: {{horizon: {text}}}' this claim is certified.")
    if case.settings.method != "invariant":
        return (*advice, "The default method, 'invariant', usually reaches further.")
    return (*advice, *_what_works(case, progress, form_is_wrong=bool(missing)))


def advice_on_refutation(case: Case, remarks: Sequence[str], progress: Callable[[str], None]) -> tuple[str, ...]:
    """What is refuted is the case as written, in which a hidden state or too short a step may pass for noise."""
    progress("seeking advice")
    missing = _missing_from_form(case)
    if case.settings.method != "invariant":  # the trials would prove by another method than the case's
        return (*(missing or remarks),)
    return (*(missing or remarks), *_what_works(case, progress, form_is_wrong=bool(missing)))


def _what_works(case: Case, progress: Callable[[str], None], *, form_is_wrong: bool) -> Iterator[str]:
    from ddcbc_verify.advice.changes import what_works

    return what_works(case, progress, form_is_wrong=form_is_wrong)


def _missing_from_form(case: Case) -> list[str]:
    """Sentences on past values or terms that would explain much of what the case calls noise."""
    if case.log is None or case.noise_from_rounding or case.problem.continuous:
        return []
    with np.errstate(all="ignore"), suppress(DdcbcError):
        fits = islice(regressions(case.problem, case.log, anchored=True), _MAX_ROWS)
        found = (missing_past(fit, state) for fit in fits for state in range(min(len(fit.states), _MAX_ROWS)))
        sentences = list(islice(filter(None, found), _MAX_SENTENCES))
        # In a log without noise, past values also stand in for a missing term, though never exactly.
        if sentences and not any(case.problem.equations):
            from ddcbc_verify.advice.structure.clean import missing_terms

            if terms := missing_terms(case):
                texts = listed([term.text for term in terms])
                return [f"A term may be missing: with {texts} in 'dictionary', the residual all but vanishes."]
        return sentences
    return []
