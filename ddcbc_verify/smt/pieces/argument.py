"""From a proof of format 2 to the queries that establish each obligation."""

from collections.abc import Callable

from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.pieces.context import Context
from ddcbc_verify.smt.pieces.formulas import Fact, number
from ddcbc_verify.smt.pieces.horizon import prove_horizon
from ddcbc_verify.smt.pieces.plants import prove_plants
from ddcbc_verify.smt.pieces.rules import prove_task
from ddcbc_verify.smt.pieces.settings import Loop, constraints
from ddcbc_verify.smt.pieces.tasks import Tasks
from ddcbc_verify.smt.smtlib import Query


def argue(proof: PiecewiseProof, obligation: str, ask: Callable[[Query], object]) -> None:
    """The obligation holds if this raises no `Gap`, and each query that it hands to `ask` is unsatisfiable."""
    context = Context(ask)
    if obligation == "plants":
        prove_plants(context, proof)
    elif obligation == "horizon":
        prove_horizon(context, proof)
    else:
        if obligation == "initial":
            _prove_starts(context, proof)
        for task in Tasks(Loop(proof)).of(obligation):
            prove_task(context, task)


def _prove_starts(context: Context, proof: PiecewiseProof) -> None:
    """No initial set is empty, or wholly outside the domain."""
    problem, starts = proof.problem, proof.witness.starts
    require([*map(len, starts)] == [problem.size] * len(problem.initial_sets), "each initial set needs a point")
    for n, (region, point) in enumerate(zip(problem.initial_sets, starts, strict=True)):
        context.title = f"initial {n}"
        with context.case():
            for name, value in zip(problem.names, point, strict=True):
                context.define(name, number(value))
            inside = [Fact(-value) for part in (region, problem.domain) for value in constraints(part, problem.names)]
            context.show("there is a start", inside)
