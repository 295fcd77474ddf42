"""Exported queries are standard SMT-LIB that another solver answers as expected."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from proofs import PROOFS, changed, data_and_model, expressions, model_only, nonlinear, with_claim
from solvers import require_dreal, surprises
from terminal_user import cli

from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.smt import export as exporting
from ddcbc_verify.smt.export import export

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("name", ["oscillator", "five_oscillators"])
@pytest.mark.parametrize("checker", ["z3", "dreal"])
def test_the_case_studies_pass_an_audit_by_each_solver(name, checker):
    if checker == "dreal":
        require_dreal()
    answer = cli("audit", ROOT / "certificates" / f"{name}.cert.json", "--checker", checker, "--json")
    assert answer.code == 0, answer.text
    assert checker in {part["name"]: part["proved_by"] for part in answer.json["obligations"]}["step"]


def test_the_measured_motor_passes_an_audit_by_z3(shared, key, tmp_path):
    assert cli("run", shared / "cases" / "motor.yaml", "-o", tmp_path, "--key", key).code == 0
    answer = cli("audit", tmp_path / "motor.cert.json", "--checker", "z3", "--json")
    assert answer.code == 0, answer.text
    assert all("z3" in part["proved_by"] for part in answer.json["obligations"])


def test_cvc5_answers_the_algebraic_queries_of_the_oscillator(tmp_path):
    assert cli("export", ROOT / "certificates" / "oscillator.cert.json", "--to", "smt2", "-o", tmp_path).code == 0
    assert surprises(tmp_path) == []
    needs = {name for path in tmp_path.glob("*.smt2") for name in re.findall(r"needed for: (.*)", path.read_text())}
    assert {"positive", "initial", "unsafe", "input", "state", "step", "horizon"} <= set(", ".join(needs).split(", "))


@pytest.mark.parametrize("name", ["split_cells", "finite_horizon", "off_centre"])
def test_cvc5_answers_each_kind_of_query(tmp_path, name):
    export(PROOFS[name](), tmp_path)
    assert surprises(tmp_path) == []


def test_cvc5_notices_a_false_claim(tmp_path):
    export(with_claim(model_only(), eta="0.2599"), tmp_path)
    assert [name.partition("-")[2] for name in surprises(tmp_path)] == ["initial.smt2"]


def test_transcendental_lemmas_have_a_folder_of_their_own(tmp_path):
    export(data_and_model(), tmp_path)
    assert [("(sin " in path.read_text()) for path in (tmp_path / "transcendental").iterdir()] == [True, True]
    assert not any("(sin " in path.read_text() for path in tmp_path.glob("*.smt2"))


def test_names_and_terms_stay_inside_comments(tmp_path):
    proof = changed(nonlinear(), "problem.dictionary", expressions("sin(\nx\r)"))
    proof = replace(proof, problem=replace(proof.problem, states=("θ",), inputs=("assert",)))
    for path in export(proof, tmp_path):
        assert all(line[0] in ";(" for line in path.read_bytes().decode("ascii").splitlines())
    assert surprises(tmp_path) == []


def test_a_new_export_replaces_the_last_and_spares_other_files(tmp_path):
    mine = tmp_path / "9999-step.smt2"
    mine.write_text("(check-sat)")
    export(data_and_model(), tmp_path)
    written = export(model_only(), tmp_path)
    assert set(tmp_path.rglob("*.smt2")) == {mine, *written}
    written[0].write_text("edited")
    with pytest.raises(InvalidInput, match="is in the way"):
        export(model_only(), tmp_path)
    assert written[0].read_text() == "edited" and written[-1].exists()


def test_nothing_is_written_for_a_proof_with_a_gap_or_past_the_limit(tmp_path, monkeypatch):
    with pytest.raises(Undecided, match="step cannot be built: there is no witness"):
        export(changed(model_only(), "witness.step", None), tmp_path)
    monkeypatch.setattr(exporting, "MAX_ESTIMATED_SECONDS", 0)
    with pytest.raises(InvalidInput, match="limit of size"):
        export(model_only(), tmp_path)
    assert list(tmp_path.iterdir()) == []
