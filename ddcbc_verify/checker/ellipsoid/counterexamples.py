"""Confirms that a proposed point breaks an obligation. Only a confirmed point makes a verdict "refuted"."""

from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.checker.ellipsoid.plants import Samples
from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Interval, Undefined, point
from ddcbc_verify.checker.matrices import exact_matrix
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.problem import Problem, Sample
from ddcbc_verify.core.verdict import Counterexample


def confirm_level(problem: Problem, claim: Claim, name: str, zeta: Vector) -> Counterexample | None:
    """For `positive`, `initial`, `unsafe`, `input` and `state`."""
    zeta = tuple(map(Fraction, zeta))
    value = claim.barrier(zeta)
    if name == "positive":
        broken, level = zeta != tuple(claim.center) and value <= 0, Fraction(0)
    elif name == "initial":
        broken, level = problem.start_set(claim.center).contains(zeta) and value > claim.eta, claim.eta
    elif name == "unsafe":
        broken, level = value < claim.gamma and any(part.contains(zeta) for part in problem.unsafe_sets), claim.gamma
    else:
        region = {"input": problem.input_set, "state": problem.state_set}[name]
        broken, level = value < claim.gamma and any(face.slack(zeta) <= 0 for face in region.faces), claim.gamma
    return Counterexample(zeta, value, level) if broken else None


def confirm_step(
    problem: Problem, claim: Claim, zeta: Vector, noise: Vector, plant: Matrix | None
) -> Counterexample | None:
    """`plant` is `None` for the model. That any other plant is admitted is for `explains` to say."""
    zeta, noise = tuple(map(Fraction, zeta)), tuple(map(Fraction, noise))
    before = claim.barrier(zeta)
    if before >= claim.gamma or any(abs(w) > bound for w, bound in zip(noise, problem.noise, strict=True)):
        return None
    try:
        following = enclose_successor(problem, claim.offset, claim.K, [_exactly(x) for x in zeta], noise, plant)
        z = [value - _exactly(middle) for value, middle in zip(following, claim.center, strict=True)]
        after = sum((_dot(row, z) * value for row, value in zip(claim.P, z, strict=True)), point(0))
    except Undefined:
        return None
    left, right = fraction(after.lo), claim.rate * before + claim.c
    return Counterexample(zeta, left, right, noise, plant) if left > right else None


def enclose_successor(
    problem: Problem, offset: Vector, gain: Matrix, zeta: Sequence[Interval], noise: Vector, plant: Matrix | None
) -> list[Interval]:
    """One step of the closed loop from anywhere in the box `zeta`. Raises `Undefined`."""
    box = dict(enumerate(zeta))
    features = [*zeta] + [
        enclose(term.tree, box) if plant is not None or any(row[k] for row in gain) else point(0)
        for k, term in enumerate(problem.dictionary, start=problem.size)
    ]
    if plant is not None:
        states = [_dot(row, features) for row in plant]
    else:
        states = [enclose(expression.tree, box) for expression in problem.model or ()]
    inputs = [_dot(row, features) for row in gain]
    return [value + _exactly(shift) for value, shift in zip(states + inputs, noise + offset, strict=True)]


def explains(problem: Problem, plant: Matrix, samples: Sequence[Sample]) -> bool:
    """Whether `plant` explains each of `samples` within the noise bound."""
    steps = Samples(problem, samples)
    return steps.explained_by(exact_matrix(plant, len(problem.states), steps.width, "the plant"))


def _exactly(value: Fraction) -> Interval:
    return point(rational(value))


def _dot(row: Vector, values: Sequence[Interval]) -> Interval:
    return sum((_exactly(weight) * value for weight, value in zip(row, values, strict=True) if weight), point(0))
