"""Results for the tests of reports, simulations and controller code."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

from piecewise import sample_case, sample_claim
from proofs import changed, expressions, matrix, noisy_data, region, vector, with_claim

from ddcbc_verify.case import build_case
from ddcbc_verify.checker import check
from ddcbc_verify.checker.ellipsoid.counterexamples import confirm_step
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.derivations import PiecewiseProof, PiecewiseWitness, obligations_of
from ddcbc_verify.core.expressions import parse_expression, positions_of
from ddcbc_verify.core.pieces import Controller, PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Obligation
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.verification.results import blank_result


def checked(proof, name="plant"):
    """The checker's answer to `proof`."""
    verdict = check(proof)
    horizon = proof.claim.horizon if verdict.status == "proved" else None
    parts = (verdict.obligations, proof.problem, proof.claim, proof.witness)
    return Result(name, verdict.status, f"the claim is {verdict.status}", horizon, *parts)


def with_problem(result, **changes):
    """The verdict is kept as it was: the outputs do not check it."""
    return replace(result, problem=replace(result.problem, **changes))


def chain(states):
    """Leaky states, each fed by the one before. The last has the tightest limit. No checker has seen the claim."""
    names = (*(f"x{i + 1}" for i in range(states)), "u")
    problem = Problem(
        states=names[:-1],
        inputs=("u",),
        dictionary=(),
        noise=(Fraction("0.001"),) * states,
        state_set=region("-3 3; " * (states - 1) + "-1.5 1.1; * *"),
        input_set=region("* *; " * states + "-2 2"),
        initial_set=region("-0.02 0.02; " * states + "0 0"),
        unsafe_sets=(region("0.6 2; " * states + "* *"),),
        data=None,
        model=expressions(*(f"0.5*{names[i]} + 0.2*{names[i - 1]}" for i in range(states)), names=names),
    )
    zeros = (Fraction(0),) * len(names)
    identity = tuple((*zeros[:i], Fraction(1), *zeros[i + 1 :]) for i in range(len(names)))
    levels = map(Fraction, ("0.1", "1", "0.8", "0.01"))
    claim = Claim(zeros, identity, zeros[:1], ((Fraction("-0.1"), *zeros[1:]),), *levels, "infinite")
    return Result("chain", "undecided", "not checked", problem=problem, claim=claim)


def refuted_step():
    """A rate of 0.2 is too much to claim, as the plant that explains the log shows at (0.8, 0.4)."""
    proof = with_claim(noisy_data(), rate="0.2", c="0.001")
    found = confirm_step(proof.problem, proof.claim, vector("0.8 0.4"), vector("0.01"), matrix("0.5 0.25"))
    result = replace(checked(proof), verdict="refuted", witness=None)
    return changed(result, "obligations.5", Obligation("step", "refuted", "B rises too fast", (), found))


def breach(states=8):
    """A controller with no barrier, and a run in which only x5 moves, out of the state set."""
    rest = (Fraction(0),) * (states - 4)
    points = tuple((*vector(f"0 0 0 0 {value}"), *rest) for value in ("0.02", "1", "3.5"))
    run = Trajectory(points, "x5 <= 3 is broken at step 2", (Fraction(0),) * states, None)
    return replace(chain(states), verdict="refuted", claim=None, trajectory=run)


def stated(name, **changes):
    """A sample claim of pieces, said to be proved. The outputs read no derivation, so it has none."""
    case, claim = sample_case(name), sample_claim(name, **changes)
    fits = estimate(case).fits if case.problem.model is None else ()
    return _as_proved(blank_result(case), PiecewiseProof(case.problem, claim, PiecewiseWitness(fits=fits)))


@cache
def network(states):
    """A ring of damped pairs, with a disc for each. a7 has the tightest limit. No checker has seen the claim."""
    pairs = range(states // 2)
    model = {f"a{i}": f"0.5*a{i} + 0.1*w{i}" for i in pairs} | {
        f"w{i}": f"w{i} + 0.1*sin(a{(i + 1) % len(pairs)}) + u{i}" for i in pairs
    }
    limits = {name: [-1.2, 1.2] if name == "a7" else [-3, 3] for name in model}
    sets = {"state": limits, "initial": {name: [-0.1, 0.1] for name in model}}
    noise = {name: k * 1e-6 for k, name in enumerate(model)}
    case = build_case(states=list(model), inputs=[f"u{i}" for i in pairs], model=model, noise=noise, sets=sets)
    positions = positions_of(case.problem.names)
    law = tuple(parse_expression(f"-0.5*w{i}", positions) for i in pairs)
    faces = tuple(Poly.quadratic((f"a{i}", f"w{i}"), ((1, 0), (0, 1)), (0, 0)) - 1 for i in pairs)
    claim = PiecewiseClaim(Controller(law, (Fraction(0),) * len(law)), (faces,))
    return _as_proved(blank_result(case), PiecewiseProof(case.problem, claim, PiecewiseWitness()))


def _as_proved(known, proof):
    obligations = tuple(Obligation(name, "proved", "", ("interval",)) for name in obligations_of(proof.problem))
    return replace(known, verdict="proved", horizon=proof.claim.horizon, obligations=obligations, piecewise=proof)
