"""Each method yields candidates until its caller has a proof that is good enough."""

from collections.abc import Iterator
from importlib import import_module

from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.request import Request

_MODULES = {
    "invariant": "ellipsoid.invariant",
    "lmi": "paper.lmi",
    "scenario-grid": "paper.scenario_grid",
    "scenario-random": "paper.scenario_random",
}


def candidates(request: Request) -> Iterator[Candidate]:
    """Only the method that is asked for is imported, as the paper's bring in CVXPY."""
    module = import_module(f"{__package__}.{_MODULES[request.settings.method]}")
    yield from module.candidates(request)
