"""From a claim to a witness for all its obligations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.checker.schedule import prove_schedule
from ddcbc_verify.checker.tasks import Loop
from ddcbc_verify.core.derivations import Derivation, PiecewiseProof, PiecewiseWitness
from ddcbc_verify.core.pieces import PiecewiseClaim
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.prover.inner_points import inner_point
from ddcbc_verify.prover.pieces.obstacles import Effort, Unproved
from ddcbc_verify.prover.pieces.search import derive

_CHEAPEST_FIRST = ("state", "unsafe", "input", "reach", "initial", "step")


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
    loop, derivations = Loop(proof), {}
    for obligation in _CHEAPEST_FIRST:
        for task in loop.tasks(obligation):
            if obligation == "step" and successors and task.piece is not None and task.piece in successors:
                task = replace(task, targets=[target for target in successors[task.piece] if target in task.targets])
            if (derivation := derive(task, effort, moves=obligation == "step")) != Derivation():
                derivations[task.name] = derivation
    return replace(proof, witness=replace(witness, derivations=derivations))
