"""Takes each method's claims of pieces through the prover and the checker, and keeps the longest horizon."""

from collections.abc import Callable, Iterator, Sequence
from importlib import import_module

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Duration, reaches
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.result import Figures
from ddcbc_verify.prover.pieces import Unproved, prove
from ddcbc_verify.synthesis.proposals import Goal, Proposal
from ddcbc_verify.synthesis.search import Found
from ddcbc_verify.verification.verdicts import check_once

Method = Callable[[Goal], Iterator[Proposal]]


def _method_in(module: str) -> Method:
    """Imported when its turn comes, since the methods bring in much of SciPy and most cases need only one."""
    return lambda goal: import_module(f"{__package__}.{module}").candidates(goal)


METHODS = tuple(
    map(_method_in, ("network.method", "quadratic.method", "closed_loop.search", "continuous", "polytopes"))
)
"""The simplest first. Each yields nothing where it does not apply."""
QUICK_METHODS = METHODS[:-1]
"""For the many trials of the advice, which would spend most of their time on polytopes that fail."""


def search_pieces(goal: Goal, known: Duration = 0, methods: Sequence[Method] | None = None) -> Found:
    """Only a proof for longer than `known` counts."""
    best: PiecewiseProof | None = None
    figures: Figures = {}
    with np.errstate(all="ignore"):
        for proposal in (proposal for method in methods or METHODS for proposal in method(goal)):
            if not reaches(known, proposal.claim.horizon) and (proof := _proved(goal, proposal)):
                best, figures, known = proof, proposal.figures, proof.claim.horizon
                if reaches(known, goal.horizon if goal.quick else INFINITE):
                    return Found(best, figures, ())
    failures = [f"A candidate was not proved ({failure})." for failure in goal.failures[:1]]
    return Found(best, figures, (*goal.remarks, *failures))


def _proved(goal: Goal, proposal: Proposal) -> PiecewiseProof | None:
    goal.progress("proving")
    try:
        estimate = proposal.estimate or goal.estimate
        proof = prove(estimate, proposal.claim, effort=proposal.effort, successors=proposal.successors)
    except Unproved as failure:
        goal.failures.append(failure)
        return None
    faults = [part for part in check_once(proof).obligations if part.status != "proved"]
    goal.failures.extend(Unproved(part.name, part.reason) for part in faults[:1])
    return None if faults else proof
