"""Proofs of format 2 through the solvers' processes, and as exported queries."""

from dataclasses import replace
from fractions import Fraction

import pytest
from piecewise import SAMPLES, claim_of, sample_proof, sample_result
from solvers import by_z3, require_dreal, surprises

from ddcbc_verify import export_queries
from ddcbc_verify.case import build_case
from ddcbc_verify.core.derivations import Linearise, obligations_of
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.pieces import prove
from ddcbc_verify.smt.pieces.argument import argue
from ddcbc_verify.verification.opinions import with_second_opinions


def credited(result, checker):
    return {part.name for part in result.obligations if checker in part.proved_by}


def with_envelopes(name, change):
    """What an interval checker with a bug would say of a proof with other envelopes."""
    result = sample_result(name)
    witness = result.piecewise.witness

    def forged(rule):
        return replace(rule, envelope=change(rule.envelope)) if isinstance(rule, Linearise) else rule

    derivations = {task: replace(d, rules=tuple(map(forged, d.rules))) for task, d in witness.derivations.items()}
    return replace(result, piecewise=replace(result.piecewise, witness=replace(witness, derivations=derivations)))


@pytest.mark.parametrize("name", SAMPLES)
def test_z3_repeats_each_kind_of_proof(name):
    names = obligations_of(sample_proof(name).problem)
    answers, _ = by_z3(sample_proof(name), names)
    assert {subject: answer.failure for subject, answer in answers.items()} == dict.fromkeys(names)


def queries_of_a_ring(size):
    states = [f"x{i}" for i in range(size)]
    model = [f"0.5*{x} + 0.2*sin({states[i - 1]})" for i, x in enumerate(states)]
    sets = {"state": {x: [-2, 2] for x in states}, "initial": {x: [-0.5, 0.5] for x in states}}
    case = build_case(name="ring", states=states, model=model, noise=0.01, sets=sets)
    proof, queries = prove(estimate(case), claim_of(case.problem, [[f"{x}^2 - 1" for x in states]])), []
    for name in ("state", "step"):
        argue(proof, name, queries.append)
    return queries


def test_the_queries_of_a_network_are_local_and_share_their_lemmas():
    """Up to about ten states the prover argues about all of them at once, so the smaller ring is past that."""
    small, large = queries_of_a_ring(12), queries_of_a_ring(36)
    assert len(large) <= 3 * len(small)
    assert max(query.body.count("-fun") for query in large) <= max(query.body.count("-fun") for query in small)
    assert sum(query.about_a_term for query in large) == sum(query.about_a_term for query in small) > 0


@pytest.mark.parametrize(("name", "lemmas"), [("sampled", {"plants", "step"}), ("chain", {"step"})])
def test_dreal_proves_the_premises_of_each_obligation(name, lemmas):
    require_dreal()
    result = with_second_opinions(sample_result(name), required=["dreal"])
    assert result.verdict == "proved", result.message
    assert credited(result, "z3") == set(obligations_of(result.problem))
    assert credited(result, "dreal") == lemmas
    assert "dReal proved them" in result.notices[-1]


def test_without_dreal_the_premises_are_named():
    result = with_second_opinions(sample_result("sampled"), required=["z3"])
    assert result.verdict == "proved"
    assert "the envelope of sin(x). dReal has not proved them" in result.notices[-1]


def test_a_false_envelope_is_a_disagreement():
    require_dreal()
    forged = with_envelopes("sampled", lambda envelope: replace(envelope, radius=Fraction(0), sector=(Fraction(0),)))
    result = with_second_opinions(forged, optional=["z3", "dreal"])
    assert result.verdict == "undecided"
    assert "DISAGREE on step" in result.message


def test_a_proof_that_z3_cannot_repeat_is_not_credited():
    forged = with_envelopes("sampled", lambda envelope: replace(envelope, radius=Fraction(9)))
    result = with_second_opinions(forged, required=["z3"])
    assert result.verdict == "undecided"
    assert "Z3 is required but could not prove step" in result.message


@pytest.mark.parametrize("name", ["saturated", "rms", "nonlinear", "sampled", "finite"])
def test_cvc5_answers_the_exported_queries(name, tmp_path):
    paths = export_queries(sample_result(name), tmp_path)
    assert {path.stem.partition("-")[2] for path in paths} >= {"initial", "state", "step"}
    assert surprises(tmp_path) == []


def test_a_proof_with_a_gap_is_not_exported(tmp_path):
    with pytest.raises(Undecided, match="the queries for step cannot be built"):
        export_queries(with_envelopes("sampled", lambda envelope: replace(envelope, slopes=())), tmp_path)
    assert not any(tmp_path.iterdir())
