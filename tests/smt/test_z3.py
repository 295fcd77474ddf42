"""Z3 alone proves what is true, and nothing that is just false or rests on a forged witness."""

import itertools
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest
from falsifier import falsify
from mutations import mutate
from proofs import (
    PROOFS,
    changed,
    data,
    data_and_model,
    envelope,
    expressions,
    matrix,
    model_only,
    noisy_data,
    nonlinear,
    off_centre,
    region,
    sparse,
    split_cells,
    vector,
    with_claim,
)
from sample_results import chain
from solvers import by_z3, failure

from ddcbc_verify.checker import check
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import InitialWitness, Proof, Witness
from ddcbc_verify.smt import algebra, z3_solver
from ddcbc_verify.smt.ellipsoid import argument, plants
from ddcbc_verify.smt.z3_solver import solve

each_proof = pytest.mark.parametrize("make", PROOFS.values(), ids=PROOFS)
HAIR = Fraction(1, 10**30)


@pytest.fixture(params=["directly", "by lemmas"])
def route(request, monkeypatch):
    if request.param == "by lemmas":
        monkeypatch.setattr(argument, "MAX_DIRECT_SIZE", 0)
    return request.param


@each_proof
def test_every_obligation_of_a_valid_proof_is_proved(make, route):
    answers, _ = by_z3(make())
    assert [answer.failure for answer in answers.values()] == [None] * 7


@pytest.mark.parametrize(
    ("name", "path", "edge", "reason"),
    [
        ("positive", "claim.P.1.1", HAIR, "not positive definite"),
        ("initial", "claim.eta", Fraction("0.26"), "above eta at a corner"),
        ("unsafe", "problem.unsafe_sets.0.bounds.0.0", Fraction(1), "unsafe set 1' is sat"),
        ("input", "problem.input_set.bounds.1.1", Fraction(1), "u <= 0.99"),
        ("state", "problem.state_set.bounds.0.1", Fraction(1), "x <= 0.99"),
    ],
)
def test_a_level_that_is_just_false_is_rejected(name, path, edge, reason, route):
    assert failure(changed(model_only(), path, edge), name) is None
    answer = by_z3(changed(model_only(), path, edge - HAIR), [name])[0][name]
    assert answer.exact == (route == "directly")
    assert ("is false" if answer.exact else reason) in answer.failure


def test_a_level_with_no_room_is_proved_where_the_inverse_of_p_is_no_decimal(route):
    level = Fraction("1.123456789012345678")
    tight = changed(changed(model_only(), "claim.P.0.0", level), "problem.state_set.bounds.0.1", Fraction(1))
    assert failure(changed(tight, "claim.gamma", level), "state") is None
    assert failure(changed(tight, "claim.gamma", level + HAIR), "state") is not None


def test_an_unsymmetric_p_is_rejected(route):
    assert "symmetric" in failure(changed(model_only(), "claim.P.0.1", HAIR), "positive")


def test_a_step_that_is_just_false_for_the_model_is_rejected():
    tight = changed(with_claim(model_only(), rate="0.25"), "claim.K", matrix("0 0"))
    tight = changed(changed(tight, "problem.model", expressions("0.5*x")), "witness.step.model.plant", matrix("0.5 0"))
    assert failure(tight, "step") is None
    assert "not positive semidefinite" in failure(changed(tight, "claim.rate", Fraction(1, 4) - HAIR), "step")


def test_a_step_that_holds_only_for_the_best_fit_is_rejected():
    poor = changed(noisy_data(), "problem.data", data("0.02 0 0.01; 0 1 0.25"))
    weights = (sparse("0:50"), sparse("1:1"))
    for side in ("upper", "lower"):
        poor = changed(poor, f"witness.step.data.enclosures.0.{side}", weights)
    assert "step" in falsify(poor)
    assert "for the data, the step's matrix is not positive semidefinite" in failure(poor, "step")


@pytest.mark.parametrize(
    ("rate", "c", "horizon", "holds"),
    [
        ("1", "0.1", 7, True),
        ("1", "0.1", 8, False),
        ("1", "0.74", 1, False),
        ("1", "7.4e-15", 10**14 - 1, True),
        ("1", "7.4e-15", 10**14, False),
        ("1.0000001", "0", 13470737, True),
        ("1.0000001", "0", 13470738, False),
        ("2", "0", 10**15, False),
        ("2", "-0.26", "infinite", True),
        ("0.6", "0.4", "infinite", True),
        ("0.6", "0.4", 10**15, True),
        ("0.6", "0.4000000001", "infinite", False),
        ("0", "1", "infinite", False),
        ("0", "1", 0, True),
    ],
)
def test_a_horizon_one_step_too_long_is_rejected(rate, c, horizon, holds):
    assert (failure(with_claim(model_only(), rate=rate, c=c, horizon=horizon), "horizon") is None) == holds


def test_eta_at_gamma_gives_no_horizon():
    assert "eta < gamma" in failure(with_claim(model_only(), eta="1", horizon=0), "horizon")


@pytest.mark.parametrize(
    ("make", "path", "forged", "reason"),
    [
        (noisy_data, "witness.step.box", matrix("-0.9 1; -1 1"), "outside the box"),
        (noisy_data, "witness.step.data.cells", (), "cover B < gamma' is sat"),
        (noisy_data, "witness.step.data.plant", matrix("0.6 0.25"), "does not explain the samples"),
        (noisy_data, "problem.data", data("1 0 0.5; 0 1 0.25; 1 1 0.79"), "does not explain the samples"),
        (noisy_data, "witness.step.data.enclosures.0.basis", matrix("1 0; 0 0"), "do not determine the plant"),
        (noisy_data, "witness.step.data.enclosures.0.upper", (sparse("0:1"),) * 2, "do not determine the plant"),
        (noisy_data, "witness.step.data.cells.0.level", Fraction(-1, 1000), "multiplier is negative"),
        (noisy_data, "witness.step.data.cells.0.sides", sparse("0:-0.001"), "multiplier is negative"),
        (noisy_data, "witness.step.data.cells.0.errors", (sparse("0:-30"),), "multiplier of a bound is negative"),
        (noisy_data, "witness.step.data.cells.0.enclosures", (), "each state once"),
        (nonlinear, "witness.step.model.plant", matrix("0.25 0.25 0.24"), "stated combination of terms"),
        (nonlinear, "witness.step.model.cells.0.envelopes", (None,), "not positive semidefinite"),
        (nonlinear, "witness.step.model.cells.0.envelopes.0.radius", Fraction(-1), "negative width"),
        (nonlinear, "witness.step.model.cells", None, "not one of the plants"),
        (data_and_model, "problem.model", expressions("0.25*(x + u + sin(2*x))"), "stated combination of terms"),
        (data_and_model, "witness.step.model.plant", matrix("0.3 0.25 0.25"), "model does not explain"),
        (split_cells, "witness.step.model.cells.3.envelopes", (envelope("0", "0.9", "0", "0"),), "abs(x)' is false"),
        (split_cells, "witness.step.model.cells.2.at", Fraction("0.9"), "gamma on a cell"),
        (off_centre, "witness.step.data.cells.0.envelopes.0.offset", 1 + HAIR, "envelope of 1' is false"),
    ],
)
def test_a_forged_witness_for_step_is_rejected(make, path, forged, reason):
    assert reason in failure(changed(make(), path, forged), "step")


@pytest.mark.parametrize(
    ("name", "path", "forged", "reason"),
    [
        ("initial", "witness.initial.products", (), "not positive semidefinite"),
        ("initial", "witness.initial.products.0.1", 99, "unknown face"),
        ("initial", "witness.initial", None, "no witness"),
        ("unsafe", "witness.unsafe.0", (), "unsafe set 1' is sat"),
        ("unsafe", "witness.unsafe.0", sparse("0:-1"), "do not show"),
        ("unsafe", "witness.unsafe", (sparse("0:1"),), "one witness for each"),
    ],
)
def test_a_forged_witness_for_a_level_is_rejected(name, path, forged, reason, monkeypatch):
    monkeypatch.setattr(argument, "MAX_DIRECT_SIZE", 0)
    assert reason in failure(changed(off_centre(), path, forged), name)


def test_an_empty_initial_set_is_not_proved_vacuously():
    empty = replace(off_centre().problem.initial_set, bounds=region("11 12; -5 -4; * *").bounds)
    assert "initial set can be met' is unsat" in failure(changed(off_centre(), "problem.initial_set", empty), "initial")


@each_proof
def test_the_hypotheses_of_step_are_shown_satisfiable(make):
    (step,) = argument.arguments(make(), ["step"])
    meetable = [query for query in step.queries if query.expected == "sat"]
    assert any("hypotheses of step" in query.title for query in meetable)
    assert any("envelopes" in query.title for query in meetable)
    assert {solve(query)[0] for query in meetable} == {"sat"}


@pytest.mark.parametrize(
    ("module", "function", "fault", "reason"),
    [
        (plants, "_around", lambda result: (result[0], result[1] / 2), "near its estimate"),
        (algebra, "norm", lambda result: result * Fraction(999, 1000), "weighted samples"),
        (algebra, "squares_of", lambda result: result[1:], "sum of squares"),
        (algebra, "inverse", lambda result: [[x + Fraction(1, 100) for x in row] for row in result], "tangent planes"),
    ],
)
def test_a_fault_in_our_own_arithmetic_is_caught_by_z3(module, function, fault, reason, monkeypatch):
    honest = getattr(module, function)
    monkeypatch.setattr(module, function, lambda *args: fault(honest(*args)))
    assert reason in failure(noisy_data(), "step")


def test_only_transcendental_lemmas_are_premises():
    answers, lemmas = by_z3(data_and_model())
    taken = [lemma.title for lemma in lemmas if lemma.order in answers["step"].premises]
    assert taken == ["the values of sin(x) at the samples", "the envelope of sin(x)"]
    assert not by_z3(split_cells())[0]["step"].premises


def test_a_model_undefined_below_gamma_is_rejected():
    proof = changed(model_only(), "problem.model", expressions("0.5*x + 0.25*u + 1/(x - 0.5) - 1/(x - 0.5)"))
    assert "the domain of the model of x' is false" in failure(proof, "step")


def test_a_term_written_another_way_is_still_the_same_term():
    proof = changed(nonlinear(), "problem.dictionary", expressions("sin((3*x + 1)/3 - 1/3)"))
    assert failure(proof, "step") is None


@pytest.mark.parametrize("seed", range(3))
def test_corners_in_many_dimensions_give_the_exact_largest_value(seed):
    random, start = Random(seed), chain(6)
    root = [[Fraction(random.randint(-9, 9), 7) for _ in range(7)] for _ in range(7)]
    claim = replace(start.claim, P=tuple(map(tuple, algebra.product(root, algebra.transposed(root)))))
    bounds = (*((Fraction(-random.randint(1, 9), 10), Fraction(random.randint(1, 9), 10)) for _ in range(6)),)
    bounds += (vector("0.1 0.1"),)
    largest = max(map(claim.barrier, itertools.product(*bounds)))
    problem, witness = replace(start.problem, initial_set=Region(bounds)), Witness(InitialWitness((), None), None, None)
    assert failure(Proof(problem, replace(claim, eta=largest), witness), "initial") is None
    assert "at a corner" in failure(Proof(problem, replace(claim, eta=largest - HAIR), witness), "initial")


@each_proof
def test_mutants_are_proved_only_if_true_and_whenever_the_checker_proves_them(make, monkeypatch):
    monkeypatch.setattr(argument, "MAX_DIRECT_SIZE", 0)
    random = Random(4)
    for _ in range(12):
        mutant = mutate(make(), random)
        answers, _ = by_z3(mutant)
        accepted = {part.name for part in check(mutant).obligations if part.status == "proved"}
        assert {name: answers[name].failure for name in accepted} == dict.fromkeys(accepted), mutant
        if more := {name for name, answer in answers.items() if not (answer.failure or answer.premises)} - accepted:
            assert not more & {"step" if name == "vacuous" else name for name in falsify(mutant, points=500)}, mutant


def test_an_algebraic_envelope_that_z3_gives_up_on_becomes_a_premise(monkeypatch):
    monkeypatch.setattr(z3_solver, "solve", lambda query: ("unknown", {}) if query.about_a_term else solve(query))
    answers, lemmas = by_z3(split_cells(), ["step"])
    assert answers["step"].failure is None
    assert answers["step"].premises == {lemma.order for lemma in lemmas} != set()


def test_values_too_blunt_for_the_noise_bound_are_sharpened():
    sine = Fraction("0.841470984807896506652502321630298999622563")
    log = data(f"1 0 {(1 + sine) / 4}; 0 1 0.25; 3 0 0.785280002014966805525186200702")
    proof = changed(data_and_model(), "problem.data", log)
    proof = changed(proof, "problem.noise", vector("1e-25"))
    assert check(proof)["step"].status == "proved"
    assert failure(proof, "step") is None
