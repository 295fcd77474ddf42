"""Quick searches on changed cases, within one allowance of processor time."""

import time
from collections.abc import Callable

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.prover.specification import find_clash
from ddcbc_verify.synthesis.piecewise_search import QUICK_METHODS, search_pieces
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.synthesis.search import search

SMALL = 12
"""The size of ζ up to which a plant is small. From there on, the search for one ellipsoid is the quicker."""
_MORE_FOR_LARGE = 4


class Trials:
    """No trial starts that, if it took as long as the last, would end after `seconds`."""

    def __init__(self, case: Case, seconds: float, progress: Callable[[str], None]) -> None:
        self.end = time.process_time() + seconds * (1 if case.problem.size <= SMALL else _MORE_FOR_LARGE)
        self.progress, self.last, self.count = progress, 0.0, 0

    @property
    def affordable(self) -> bool:
        return time.process_time() + self.last < self.end

    def proves(self, name: str, case: Case) -> bool:
        """Whether the checker accepts a proof of what the case requires."""
        self.progress(f"trying {name}")
        start, self.count = time.process_time(), self.count + 1
        try:
            return _proves(case)
        except DdcbcError:
            return False
        finally:
            self.last = time.process_time() - start


def _proves(case: Case) -> bool:
    problem = case.problem
    if problem.is_plain and find_clash(problem):
        return False
    if problem.is_plain and case.log is not None and problem.size > SMALL:
        proof = search(case, admitted_by(case), lambda _: None, quick=True).proof
    else:
        goal = Goal(estimate(case), case.required_horizon, period=problem.period, quick=True)
        proof = search_pieces(goal, methods=QUICK_METHODS).proof
    return proof is not None and reaches(proof.claim.horizon, case.required_horizon)
