"""The obligations of a claim of pieces. Each returns what it proved, or raises `Rejected`."""

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.pieces.fits import prove_fits
from ddcbc_verify.checker.pieces.rules import Deriving
from ddcbc_verify.checker.pieces.schedule import prove_schedule
from ddcbc_verify.checker.pieces.tasks import Loop, plant_trees
from ddcbc_verify.checker.rejection import Rejected, fraction, rational, require
from ddcbc_verify.core.derivations import Derivation, PiecewiseProof
from ddcbc_verify.core.expressions import size_of
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import counted, duration


def prove_obligation(proof: PiecewiseProof, name: str) -> str:
    problem, claim = proof.problem, proof.claim
    budget = Budget.for_pieces(problem.size)
    if name == "plants":
        prove_fits(proof, budget)
    elif name == "horizon":
        prove_schedule(claim, problem.continuous)
    else:
        budget.spend(_work_of_stating(proof, name))
        if name == "initial":
            _prove_starts(proof)
        lemmas: set[object] = set()
        for task in Loop(proof).tasks(name):
            try:
                Deriving(task, proof.witness.derivations.get(task.name, Derivation()), budget, lemmas)
            except Rejected as rejection:
                raise type(rejection)(f"in '{task.name}', {rejection}") from None
    return _statement(proof, name)


def _work_of_stating(proof: PiecewiseProof, name: str) -> int:
    """Each task sets the closed loop out anew, however short its derivation is."""
    problem, controller, pieces = proof.problem, proof.claim.controller, proof.claim.pieces
    domain = sum(map(len, problem.domain.constraints(problem.names))) if problem.domain else 0
    trees = [law.tree for law in controller.law] + [cell.next.tree for cell in controller.memory]
    trees += plant_trees(problem, "log") + plant_trees(problem, "model") if name == "step" else []
    each = problem.size + domain + size_of(*trees) + len(pieces) // 20
    landings = sum(map(len, pieces)) * domain // 8 if name == "step" and not proof.claim.keeps_domain else 0
    return (len(pieces) + len(problem.initial_sets)) * each + landings


def _prove_starts(proof: PiecewiseProof) -> None:
    """No initial set is empty, or lies outside the domain."""
    problem, points = proof.problem, proof.witness.starts
    require(len(points) == len(problem.initial_sets), "there must be one point for each initial set")
    for region, given in zip(problem.initial_sets, points, strict=True):
        point = [fraction(rational(value)) for value in given]
        sets = (region, problem.domain or region)
        inside = len(point) == problem.size and all(part.contains(point, problem.names) for part in sets)
        require(inside, "the witness's point is not in the initial set and the domain")


def _statement(proof: PiecewiseProof, name: str) -> str:
    problem, claim = proof.problem, proof.claim
    certified = f"the certified set ({counted(len(claim.pieces), 'piece')})"
    limited = {
        kind: bool(part.faces or part.curved) for kind, part in (("x", problem.state_set), ("u", problem.input_set))
    }
    unit = "time" if problem.continuous else "step"
    domain = problem.domain is not None and claim.keeps_domain
    return {
        "plants": "the bounds on the plant hold all that the log admits",
        "initial": f"every start{' in the domain' * (problem.domain is not None and not domain)} lies in {certified}",
        "unsafe": "no piece meets an unsafe set" if problem.unsafe_sets else "there are no unsafe sets",
        "input": "the inputs keep their limits on every piece" if limited["u"] else "the inputs have no limits",
        "state": ("every piece is inside the state set" if limited["x"] else "the states have no limits")
        + ", and no piece leaves the domain" * domain,
        "step": "the flow never leaves the pieces" if problem.continuous else "each step lands in a piece",
        "horizon": f"the pieces hold {duration(claim.horizon)}",
        "reach": f"the state is in the target from {unit} {brief(claim.reach or 0)} on",
    }[name]
