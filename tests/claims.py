"""Small cases and claims for the tests of `check` and the prover, and a test-side judge of their evidence."""

from fractions import Fraction

import mpmath
import numpy as np

from ddcbc_verify.case import build_case
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import Number, Variable
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid

HAIR = Fraction(1, 10**30)
SETS = {"state": {"x": [-2, 2]}, "input": {"u": [-2, 2]}, "initial": {"x": [-0.5, 0.5], "u": [-0.5, 0.5]}}
UNIT = {"P": [[1, 0], [0, 1]], "K": [[0, 0]], "eta": 0.5, "gamma": 4}
"""B = x² + u² and u⁺ = 0, with the best levels that SETS allow."""


def scalar_case(model="0.5*x", sets=None, **keys):
    """One state x and one input u."""
    keys |= {"model": {"x": model}} if model else {}
    return build_case(**{"states": ["x"], "inputs": ["u"], "dictionary": [], "sets": SETS | (sets or {})} | keys)


def logged_case(pole=0.5, noise=0.01, steps=30, **keys):
    """x⁺ = pole·x + 0.1·u + w, known from its log alone. The noise stays well within its bound."""
    random = np.random.default_rng(0)
    runs = []
    for _ in range(max(steps // 1000, 3)):
        x, rows = random.uniform(-1, 1), []
        for u in random.uniform(-1, 1, min(steps // 3, 1000) + 1):
            rows.append([x, u])
            x = pole * x + 0.1 * u + noise * random.uniform(-0.5, 0.5)
        runs.append(np.array(rows))
    return scalar_case(None, noise=noise, data=runs, **keys)


def ellipsoid(matrix, gamma=1, center=None):
    rows = tuple(tuple(Fraction(str(entry)) for entry in row) for row in matrix)
    zeros, zero = (Fraction(0),) * len(rows), Fraction(0)
    center = zeros if center is None else tuple(Fraction(str(value)) for value in center)
    return Ellipsoid(Claim(center, rows, (zero,), (zeros,), zero, Fraction(gamma), Fraction(1), zero, 0))


def statuses(result):
    """Those that are not "proved"."""
    return {part.name: part.status for part in result.obligations if part.status != "proved"}


def obligation(result, name):
    return next(part for part in result.obligations if part.name == name)


def real(value):
    return mpmath.mpf(value.numerator) / value.denominator


def value_of(node, zeta):
    if isinstance(node, Number):
        return real(node.value)
    if isinstance(node, Variable):
        return zeta[node.index]
    values = [value_of(argument, zeta) for argument in node.args]
    whole = {"+": mpmath.fsum, "*": mpmath.fprod, "min": min, "max": max}
    if node.op in whole:
        return whole[node.op](values)
    return +getattr(mpmath, {"^": "power", "abs": "fabs"}.get(node.op, node.op))(*values)


def successor(problem, gain, zeta, noise, plant, offset=0):
    """One step in mpmath, which shares nothing with the product."""
    terms = [*zeta, *(value_of(term.tree, zeta) for term in problem.dictionary)]
    states = [mpmath.fdot(map(real, row), terms) for row in plant or ()]
    states = states or [value_of(part.tree, zeta) for part in problem.model]
    inputs = [offset + mpmath.fdot([real(Fraction(str(entry))) for entry in row], terms) for row in gain]
    return [state + real(w) for state, w in zip(states, noise, strict=True)] + inputs


def assert_admitted(case, noises, plant):
    problem = case.problem
    assert all(abs(w) <= bound for noise in noises for w, bound in zip(noise, problem.noise, strict=True))
    assert plant is not None or problem.model is not None
    for sample in map(case.log.sample, range(len(case.log))) if plant else ():
        misses = successor(problem, [], list(map(real, sample.point)), [-x for x in sample.successor], plant)
        assert all(abs(miss) <= real(bound) for miss, bound in zip(misses, problem.noise, strict=True))


@mpmath.workdps(80)
def assert_breaks_step(case, result):
    claim, found = result.claim, obligation(result, "step").counterexample
    assert_admitted(case, [found.noise], found.plant)
    after = successor(case.problem, claim.K, list(map(real, found.point)), found.noise, found.plant)
    z = [value - real(middle) for value, middle in zip(after, claim.center, strict=True)]
    left = mpmath.fdot([mpmath.fdot(map(real, row), z) for row in claim.P], z)
    assert claim.barrier(found.point) < claim.gamma
    assert found.right == claim.rate * claim.barrier(found.point) + claim.c < found.left
    assert mpmath.almosteq(left, real(found.left), 1e-25)


@mpmath.workdps(400)
def assert_breaks_specification(case, gain, result):
    problem, run = case.problem, result.trajectory
    noises = run.noises or [run.noise] * (len(run.points) - 1)
    assert result.verdict == "refuted"
    assert_admitted(case, noises, run.plant)
    assert problem.initial_set.contains(run.points[0])
    zeta = list(map(real, run.points[0]))
    for noise in noises:
        zeta = successor(problem, gain, zeta, noise, run.plant)
    end = [Fraction(mpmath.nstr(value, 30)) for value in zeta]
    assert np.allclose(np.array(end, float), np.array(run.points[-1], float))
    kept = problem.state_set.contains(end) and problem.input_set.contains(end)
    assert not kept or any(region.contains(end) for region in problem.unsafe_sets)
