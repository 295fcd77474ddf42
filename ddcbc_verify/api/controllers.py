"""Is a controller safe? A barrier says yes, and a run that breaks the specification says no."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from ddcbc_verify.api.search import checked
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, Claim, Draft, Horizon, reaches
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.numerics.rounding import vector_within
from ddcbc_verify.prover.model import decompose
from ddcbc_verify.prover.proofs import complete
from ddcbc_verify.prover.suspects import Suspects
from ddcbc_verify.prover.trajectories import Trajectories
from ddcbc_verify.synthesis.fixed import ClosedTask, fixed_candidates
from ddcbc_verify.synthesis.starts import operating_points


def find_barrier(
    case: Case, suspects: Suspects, draft: Draft, sought: Horizon, progress: Callable[[str], None]
) -> Proof | None:
    """The proof with the longest horizon for the draft's controller, which the checker has accepted."""
    problem, admitted = case.problem, suspects.admitted
    best = None
    for task in _tasks(case, suspects, draft):
        for candidate in fixed_candidates(task, draft, progress):
            progress("proving")
            with suppress(Undecided):
                proof = complete(problem, admitted, candidate)
                if reaches(best.claim.horizon if best else 0, proof.claim.horizon):
                    continue
                proof, verdict = checked(problem, admitted, candidate, proof)
                if verdict.status == "proved" and reaches(proof.claim.horizon, best.claim.horizon if best else 1):
                    best = proof
            if best and best.claim.horizon == INFINITE:
                return best
        if best and reaches(best.claim.horizon, sought):
            break
    return best


def find_breach(case: Case, suspects: Suspects, draft: Draft, horizon: Horizon, *, thorough: bool) -> Trajectory | None:
    """Where the start of an input is left open, each start that makes sense must fail."""
    runs = []
    for center in _starts(case, suspects, draft):
        size, zero, one = len(center), Fraction(0), Fraction(1)
        claim = Claim(center, ((zero,) * size,) * size, draft.offset, draft.K, zero, one, one, zero, 0)
        with suppress(Undecided):
            if run := Trajectories(suspects, claim).find(horizon, thorough=thorough):
                runs.append(run)
                continue
        return None
    return max(runs, key=lambda run: len(run.points), default=None)


def _tasks(case: Case, suspects: Suspects, draft: Draft) -> Iterator[ClosedTask]:
    """A barrier for all that the log admits suits a model among them, so the model is a second try."""
    problem, solver = case.problem, case.settings.solver
    if suspects.admitted is not None:
        yield ClosedTask(problem, suspects.admitted, draft, solver)
    if problem.model is not None:
        model = decompose(problem, problem.model)
        if suspects.admitted is None or model[0] or not suspects.explains(model[1]):
            yield ClosedTask(problem, model, draft, solver)


def _starts(case: Case, suspects: Suspects, draft: Draft) -> list[Vector]:
    """The draft's centre; or else the closed loop's resting point, and the middle of the limits."""
    problem = case.problem
    if draft.center is not None or not problem.free_inputs:
        return [draft.center or (Fraction(0),) * problem.size]
    task = next(_tasks(case, suspects, draft))
    geometry = task.geometry
    points = [*operating_points(task)] or [geometry.middle]
    return list(dict.fromkeys(vector_within(np.where(geometry.free, at, 0), 1e-6 * geometry.scale) for at in points))
