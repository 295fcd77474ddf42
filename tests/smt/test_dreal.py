"""The real dReal, alone: it proves true lemmas and obligations, and never a false one."""

from fractions import Fraction
from random import Random

import mpmath
import pytest
from proofs import changed, data, data_and_model, expressions, model_only, nonlinear, with_claim
from solvers import by_z3, require_dreal

from ddcbc_verify.smt.consultation import start, whole_step_by_dreal
from ddcbc_verify.smt.ellipsoid.statements import Statements
from ddcbc_verify.smt.ellipsoid.values import values_at
from ddcbc_verify.smt.logic import assume, derive
from ddcbc_verify.smt.terms import from_tree, number, variables

ZETA = variables("zeta", 2)


@pytest.fixture(scope="module")
def dreal():
    require_dreal()
    with start("dreal", 600) as worker:
        yield lambda function, *args: list(worker.call(function, *args))


def failures(dreal, queries):
    return [answer.failure for answer in dreal("lemmas", list(queries)) if answer.failure]


def below(text, top, low, high):
    """The queries for text ≤ top on low ≤ x ≤ high."""
    box = [assume(number(Fraction(low)) <= ZETA[0]), assume(ZETA[0] <= number(Fraction(high)))]
    goal = from_tree(expressions(text)[0].tree, ZETA) <= number(Fraction(top))
    return derive(text, "transcendental", [goal], box)[0].queries


@pytest.mark.parametrize(
    ("text", "low", "high", "false", "true"),
    [
        ("sin(x)", -1, 1, "0.8414709", "0.841471"),
        ("-cos(x)", 2, 4, "0.9999999", "1.0000001"),
        ("tan(x)", -1, 1, "1.5574077", "1.5574078"),
        ("tanh(1 + x^2)", -1, 1, "0.9640275", "0.9640276"),
        ("atan(x)", -9, 9, "1.4601391", "1.4601392"),
        ("exp(x) - pi", -1, 1, "-0.4233109", "-0.4233108"),
        ("-log(x)", "0.5", 2, "0.6931471", "0.6931472"),
        ("1 - sqrt(x)", 0, 1, "0.9999999", "1.0000001"),
        ("min(x, 0.3, 1 - x) + max(-x, -5)/1000", 0, 1, "0.2996999", "0.2997001"),
        ("x^-2", "0.5", 2, "3.9999999", "4.0000001"),
        ("2^x", -1, 3, "7.9999999", "8.0000001"),
        ("(x^2)^0.5", -3, 1, "2.9999999", "3.0000001"),
        ("-max(x, 0)^1.5", -1, 1, "-1e-100", "1e-100"),
        ("sin(1e6*x)/1e9", 0, "1e-6", "8.414709e-10", "8.41471e-10"),
    ],
)
def test_a_bound_that_is_just_false_is_not_proved(dreal, text, low, high, false, true):
    assert failures(dreal, below(text, true, low, high)) == []
    assert failures(dreal, below(text, false, low, high)) == [f"the query '{text}' is delta-sat"]


@pytest.mark.parametrize(
    ("text", "top", "low", "high"),
    [
        ("x", "0.3", 0, "0.300000000000000000000001"),
        ("x + 1e20 - 1e20*cos(0*x)", "0.5", 0, 1),
        ("0.1*x + 0.7*x", "0.79999999999999999", 0, 1),
        ("1e-400*x", 0, 0, 1),
    ],
)
def test_rounding_to_doubles_does_not_prove_a_false_bound(dreal, text, top, low, high):
    assert failures(dreal, below(text, top, low, high)) == [f"the query '{text}' is delta-sat"]


def test_a_number_beyond_doubles_is_no_proof(dreal):
    assert failures(dreal, below("1e400*x", 1, 0, 1)) == ["the query '1e400*x' is beyond the range of doubles"]


@pytest.mark.parametrize("text", ["log(x)", "sqrt(x)", "x/x", "x^1.5", "0*tan(2*x)", "sin(1/x)", "exp(log(x))"])
def test_a_term_that_is_undefined_somewhere_has_no_bound(dreal, text):
    assert f"the query '{text}: where defined' is delta-sat" in failures(dreal, below(text, 10, -1, 1))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sin(1 + x^2)", lambda x: mpmath.sin(1 + x**2)),
        ("cos(3*x - 1)*x", lambda x: mpmath.cos(3 * x - 1) * x),
        ("tan(x)", mpmath.tan),
        ("tanh(x/10)", lambda x: mpmath.tanh(x / 10)),
        ("atan(x)/pi", lambda x: mpmath.atan(x) / mpmath.pi),
        ("exp(-x^2)", lambda x: mpmath.exp(-(x**2))),
        ("log(1 + x^2)", lambda x: mpmath.log(1 + x**2)),
        ("sqrt(abs(x))", lambda x: mpmath.sqrt(abs(x))),
        ("abs(x)^1.5", lambda x: abs(x) ** 1.5),
        ("max(sin(x), 0.1)", lambda x: max(mpmath.sin(x), mpmath.mpf("0.1"))),
    ],
)
def test_the_values_at_samples_are_right_and_wide_enough_for_dreal(dreal, text, function):
    random, proof = Random(5), changed(data_and_model(), "problem.dictionary", expressions(text))
    statements = Statements(proof.problem, proof.claim)
    for scale in (0, 1e-3, 1, 30):
        samples = data("; ".join(f"{random.uniform(-scale, scale)!r} 0 0" for _ in range(8))).samples
        values = values_at(statements, samples, sharp=False)
        assert failures(dreal, values.facts[0][2].queries) == []
        with mpmath.workprec(300):
            for x, _, middle in values.middles:
                assert abs(function(mpmath.mpmathify(x)) - mpmath.mpmathify(middle)) <= mpmath.mpmathify(
                    values.radii[2]
                )


def test_a_forged_envelope_that_z3_must_take_on_trust_is_caught(dreal):
    assert failures(dreal, by_z3(data_and_model(), ["step"])[1]) == []
    answers, lemmas = by_z3(
        changed(data_and_model(), "witness.step.data.cells.0.envelopes.0.radius", Fraction("0.0585"))
    )
    assert answers["step"].failure is None
    assert failures(dreal, lemmas) == ["the query 'the envelope of sin(x)' is delta-sat"]


@pytest.mark.parametrize(
    ("name", "path", "true", "false"),
    [
        ("initial", "claim.eta", "0.2600001", "0.2599999"),
        ("unsafe", "problem.unsafe_sets.0.bounds.0.0", "1.0000001", "0.9999999"),
        ("input", "problem.input_set.bounds.1.0", "-1.0000001", "-0.9999999"),
        ("state", "problem.state_set.bounds.0.1", "1.0000001", "0.9999999"),
    ],
)
def test_a_whole_level_that_is_just_false_is_not_proved(dreal, name, path, true, false):
    proved, unproved = (dreal("whole", changed(model_only(), path, Fraction(x)), [name], 20)[0] for x in (true, false))
    assert proved.failure is None
    assert "delta-sat" in unproved.failure


def test_a_whole_step_that_is_just_false_is_not_proved(dreal):
    noisy = changed(changed(model_only(), "problem.model", expressions("0")), "problem.noise", (Fraction("0.1"),))
    assert whole_step_by_dreal(with_claim(noisy, c="0.0101"), 60)[0] == "unsat"
    assert whole_step_by_dreal(with_claim(noisy, c="0.0099"), 60)[0] == "delta-sat"


def test_an_attempt_that_runs_out_of_time_does_not_stop_the_next(dreal):
    hard = changed(nonlinear(), "problem.model", expressions("x*sin(u)^2 + x*cos(u)^2"))
    hard = changed(with_claim(hard, rate="1", c="1e-12"), "claim.K", ((Fraction(0), Fraction(1), Fraction(0)),))
    assert [answer.subject for answer in dreal("whole", hard, ["step", "state"], 0.2)] == ["state"]
    assert whole_step_by_dreal(hard, 0.5)[0] == "timeout"
