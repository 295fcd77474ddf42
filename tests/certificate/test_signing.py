"""What gets signed, where it lands, and what a failure leaves behind."""

import os
from dataclasses import replace
from fractions import Fraction

import pytest
from proofs import PROOFS, changed, finite_horizon, noisy_data, nonlinear, with_claim
from terminal_user import claimed

from ddcbc_verify.api.auditing import audit
from ddcbc_verify.api.signing import sign
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result
from ddcbc_verify.verification import verdicts


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", PROOFS)
def test_what_is_signed_passes_its_audit(name, tmp_path, key, signers):
    signed = sign(claimed(PROOFS[name](), figures={"bound": float("inf")}, method="lmi"), tmp_path, key)
    audited = audit(signed.certificate, signers=signers)
    assert (audited.verdict, audited.signer, audited.method) == ("proved", "engineer@example.org", "lmi")
    assert (audited.digest, audited.fingerprint) == (signed.digest, signed.fingerprint)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (claimed(with_claim(noisy_data(), eta="0.25")), "the checker rejects initial"),
        (Result("plant", "proved", "trust me"), "holds no proof"),
        (claimed(changed(nonlinear(), "problem.dictionary.0.text", "cos(x)")), "does not read back"),
        (claimed(changed(noisy_data(), "claim.eta", Fraction(1, 3) + Fraction(1, 7**200))), "does not fit"),
    ],
)
def test_a_result_is_not_signed_on_its_word(result, cause, tmp_path, key):
    answer = sign(result, tmp_path, key)
    assert (answer.verdict, answer.horizon, answer.certificate) == ("undecided", None, None)
    assert cause in answer.message
    assert not contents(tmp_path)


def test_a_forged_horizon_gives_way_to_the_claims(tmp_path, key):
    assert sign(replace(claimed(finite_horizon()), horizon="infinite"), tmp_path, key).horizon == 7


def test_only_the_very_proof_that_was_just_checked_is_spared_a_second_check(tmp_path, key, monkeypatch):
    proof, checked, check = noisy_data(), [], verdicts.check
    verdicts.check_once(proof)
    monkeypatch.setattr(verdicts, "check", lambda proof: checked.append(proof) or check(proof))
    assert sign(claimed(proof), tmp_path, key).verdict == "proved"
    assert not checked
    for path, value in (("claim.eta", Fraction(0)), ("problem.noise", (Fraction(1),)), ("witness.step", None)):
        assert sign(claimed(changed(proof, path, value)), tmp_path, key).verdict == "undecided"


@pytest.mark.parametrize("name", ["../up", "/tmp/absolute", "a\\..\\b", "..", "", "nul\0\nl", "θ" * 400])
def test_a_name_cannot_leave_the_folder(name, tmp_path, key):
    path = sign(claimed(noisy_data(), name), tmp_path / "out", key).certificate
    assert path.parent == tmp_path / "out"
    assert set(tmp_path.rglob("*")) == {path.parent, path, path.with_name(f"{path.name}.sig")}
    assert audit(path).name == name


def test_a_link_in_the_certificates_place_is_replaced_and_not_followed(tmp_path, key):
    (tmp_path / "precious").write_text("mine")
    (tmp_path / "plant.cert.json").symlink_to("precious")
    sign(claimed(noisy_data()), tmp_path, key)
    assert (tmp_path / "precious").read_text() == "mine"


def test_a_failed_result_leaves_the_earlier_certificate_and_disowns_it(tmp_path, key):
    earlier = sign(claimed(noisy_data()), tmp_path, key)
    before = contents(tmp_path)
    answer = sign(replace(earlier, verdict="undecided"), tmp_path, key)
    assert (answer.certificate, answer.digest, answer.signature) == (None, None, None)
    assert "from an earlier run" in answer.notices[-1]
    assert contents(tmp_path) == before


@pytest.mark.parametrize("earlier", [True, False])
@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(("call", "nth"), [("fsync", 1), ("fsync", 2), ("replace", 1), ("replace", 2)])
def test_a_fault_while_writing_changes_nothing(earlier, fault, call, nth, tmp_path, key, monkeypatch):
    if earlier:
        sign(claimed(noisy_data()), tmp_path, key)
    before, calls, real = contents(tmp_path), [], getattr(os, call)

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == nth:
            raise fault
        real(*arguments)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises(InvalidInput if isinstance(fault, OSError) else KeyboardInterrupt):
        sign(claimed(finite_horizon()), tmp_path, key)
    assert contents(tmp_path) == before


def test_a_key_is_made_and_announced_only_when_first_needed(tmp_path, config_home):
    sign(Result("plant", "refuted", "no"), tmp_path)
    assert not contents(config_home)
    first, second = (sign(claimed(noisy_data()), tmp_path) for _ in range(2))
    assert "a signing key was created" in first.notices[0]
    assert (second.notices, second.fingerprint) == ((), first.fingerprint)
