"""Proofs of format 2 through the solvers' processes, and as exported queries."""

from dataclasses import replace
from fractions import Fraction

import pytest
from piecewise import SAMPLES, sample_proof, sample_result
from solvers import by_z3, require_dreal, surprises

from ddcbc_verify import export_queries
from ddcbc_verify.core.derivations import Linearise, obligations_of
from ddcbc_verify.core.errors import Undecided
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
