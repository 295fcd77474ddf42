"""From a claim to a witness for all its obligations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from ddcbc_verify.checker.pieces.schedule import prove_schedule
from ddcbc_verify.checker.pieces.tasks import Loop
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.derivations import Derivation, PiecewiseProof, PiecewiseWitness
from ddcbc_verify.core.parallel import side_by_side
from ddcbc_verify.core.pieces import PiecewiseClaim
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.prover.inner_points import inner_point
from ddcbc_verify.prover.pieces.obstacles import Effort, Unproved
from ddcbc_verify.prover.pieces.search import derive

_CHEAPEST_FIRST = ("state", "unsafe", "input", "reach", "initial", "step")
_SHARED_OUT_FROM = 200
"""Variables. With fewer, a task takes less time than starting a process for it."""


def prove(
    estimate: Estimate,
    claim: PiecewiseClaim,
    *,
    effort: Effort | None = None,
    successors: Mapping[int, Sequence[int]] | None = None,
) -> PiecewiseProof:
    """Raises `Unproved`. `successors` may name, for a piece, the only ones that its steps need to land in."""
    problem, effort = estimate.problem, effort or Effort()
    starts = [inner_point(problem, [region, problem.domain or region]) for region in problem.initial_sets]
    if None in starts:
        raise Unproved("initial", "no point was found in an initial set and the domain")
    witness = PiecewiseWitness(tuple(filter(None, starts)), estimate.fits, estimate.model)
    proof = PiecewiseProof(problem, claim, witness)
    try:
        prove_schedule(claim, problem.continuous)
    except Rejected as rejection:
        raise Unproved("horizon", str(rejection)) from None
    if problem.size < _SHARED_OUT_FROM:
        found = [_derivations(proof, _CHEAPEST_FIRST, None, effort, successors)]
    else:
        loop = Loop(proof)
        tasks = [(name, task.name) for name in _CHEAPEST_FIRST[::-1] for task in loop.tasks(name)]
        found = side_by_side(
            [partial(_derivations, proof, [name], task, replace(effort), successors) for name, task in tasks]
        )
    derivations = {name: derivation for part in found for name, derivation in part.items()}
    return replace(proof, witness=replace(witness, derivations=derivations))


def _derivations(
    proof: PiecewiseProof,
    obligations: Sequence[str],
    only: str | None,
    effort: Effort,
    successors: Mapping[int, Sequence[int]] | None,
) -> dict[str, Derivation]:
    """For all the tasks of these obligations, or `only` for one. Those that ranges settle need none."""
    loop, derivations = Loop(proof), {}
    for obligation in obligations:
        for task in (task for task in loop.tasks(obligation) if only in (None, task.name)):
            if obligation == "step" and successors and task.piece is not None and task.piece in successors:
                task = replace(task, targets=[target for target in successors[task.piece] if target in task.targets])
            if (derivation := derive(task, effort, moves=obligation == "step")) != Derivation():
                derivations[task.name] = derivation
    return derivations
