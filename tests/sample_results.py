"""Results for the tests of reports, simulations and controller code."""

from dataclasses import replace
from fractions import Fraction

from proofs import expressions, region

from ddcbc_verify.checker import check
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result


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
