"""`run`, `check` and the commands that write files: what they write, and what they leave alone."""

import errno
import json
import os
import stat
from pathlib import Path

import pytest
from terminal_user import CASE, cli, write_case

import ddcbc_verify

CLAIM = "P: [[1, 0], [0, 1]]\nK: [[-0.1, 0]]\neta: 0.26\ngamma: {gamma}\nrate: 0.6\nc: 0.01\n"
DERIVED = [["report"], ["export", "--to", "python"], ["export", "--to", "smt2"], ["simulate"]]


def test_run_signs_a_certificate_that_passes_the_gate(case, key, signers):
    line = cli("run", case, "--key", key, "--json").json
    assert (line["verdict"], line["horizon"], line["certificate"]) == (
        "proved",
        "infinite",
        "certificates/plant.cert.json",
    )
    assert cli("audit", "certificates", "--case", case, "--signers", signers, "--json").json["digest"] == line["digest"]
    assert str(Path.cwd()) not in Path(line["certificate"]).read_text()


@pytest.mark.parametrize(("old", "new", "code"), [("1.5", "0.4", 1), ("noise", "noize", 2)])
def test_a_failed_run_keeps_the_earlier_certificate_and_does_not_claim_it(certificate, case, key, old, new, code):
    before = certificate.read_bytes()
    answer = cli("run", write_case(case, CASE.replace(old, new)), "--key", key, "--json")
    assert (answer.code, answer.json["certificate"], certificate.read_bytes()) == (code, None, before)
    assert "from an earlier run" in answer.json["notices"][-1]


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--key", "absent"], "cannot be read"), (["-o", "cases/log.csv/x"], "no writable")]
)
def test_a_bad_key_or_folder_is_refused_before_the_search(case, monkeypatch, flags, cause):
    monkeypatch.setattr("ddcbc_verify.api.batch._solve", None)
    answer = cli("run", case, *flags, "--json")
    assert (answer.code, cause in answer.json["message"]) == (2, True)


def test_sets_that_clash_give_a_point_but_no_sides_of_an_inequality(case):
    write_case(case, CASE.replace("1.5", "0.4"))
    (refuted,) = (part for part in cli("run", case, "--json").json["obligations"] if part["status"] == "refuted")
    assert 0.4 <= refuted["counterexample"]["x"] <= 0.5
    assert refuted["evidence"]["left"] is None
    assert "two sides" not in cli("run", case).out


def test_check_signs_a_true_claim(case, key):
    Path("claim.yaml").write_text(CLAIM.format(gamma=1))
    assert cli("check", case, "claim.yaml", "--key", key).code == 0
    assert cli("audit", "certificates", "--case", case).code == 0


def test_check_refutes_a_false_claim_and_draws_it(case, key):
    Path("claim.yaml").write_text(CLAIM.format(gamma=2.3))
    answer = cli("check", case, "claim.yaml", "--key", key, "--json", "--report", "page.html")
    unsafe = next(part for part in answer.json["obligations"] if part["name"] == "unsafe")
    assert (answer.code, unsafe["status"]) == (1, "refuted")
    assert unsafe["counterexample"]["x"] >= 1.5
    assert "refuted" in Path("page.html").read_text(encoding="utf-8").lower()
    assert not Path("certificates").exists()


@pytest.mark.parametrize("command", DERIVED, ids=" ".join)
def test_nothing_is_derived_from_a_certificate_that_fails_its_audit(certificate, command):
    certificate.write_text(certificate.read_text().replace("0.26", "0.25"))
    assert cli(*command, certificate, "-o", "out").code == 4
    Path(f"{certificate}.sig").unlink()
    answer = cli(*command, certificate, "-o", "out")
    assert (answer.code, answer.out, "Nothing was written" in answer.err) == (3, "", True)
    assert not Path("out").exists()


def test_exported_code_carries_the_digest_of_the_certificate(certificate):
    answer = cli("export", certificate, "--to", "python", "-o", "new/control.py", "--json")
    assert answer.json["digest"] in Path("new/control.py").read_text(encoding="utf-8")


def test_simulate_keeps_its_remarks_out_of_the_csv(certificate):
    answer = cli("simulate", certificate, "--steps", "2", "--runs", "1", "--start", "x=0.25", "--start", "u=0")
    assert answer.out.startswith("run,step,x,u,B,safe\n1,0,0.25,0.0,")
    assert (len(answer.out.splitlines()), "not a proof" in answer.err) == (4, True)


def test_no_command_writes_over_its_input_or_a_certificate(certificate, case):
    before = certificate.read_bytes(), case.read_bytes()
    Path("link").symlink_to(certificate)
    for target in (certificate, f"{certificate}.sig", "link", case):
        assert cli("simulate", certificate, "--case", case, "-o", target).code == 2
        assert cli("audit", certificate, "--case", case, "--junit", target).code == 2
    assert (certificate.read_bytes(), case.read_bytes()) == before


def test_a_pipe_as_output_is_written_to_and_not_replaced():
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    assert cli("schema", "-o", "pipe").code == 0
    assert json.loads(os.read(reader, 2**16))["type"] == "object"
    os.close(reader)
    assert stat.S_ISFIFO(os.stat("pipe").st_mode)


def test_collect_and_init_replace_a_file_only_when_forced(case):
    write_case(case, CASE + "model: {x: 0.5*x + 0.25*u}\n")
    for command, path in (
        (["collect", case, "-o", "rig.csv"], Path("rig.csv")),
        (["init", "rig.csv"], Path("rig.yaml")),
    ):
        path.write_text("my work")
        assert (cli(*command).code, path.read_text()) == (2, "my work")
        assert cli(*command, "--force").code == 0
    assert 'file: "rig.csv"' in Path("rig.yaml").read_text()


def test_inspect_audits_a_certificate_before_it_measures_its_set(case, certificate):
    assert cli("inspect", case, "--certificate", certificate, "--json").json["certified"][0]["allowed"][0] < 0
    assert cli("inspect", write_case(case, CASE.replace("0.01", "0.02")), "--certificate", certificate).code == 4


def test_inspect_fails_for_a_log_that_contradicts_the_case(case):
    assert cli("inspect", case).code == 0
    answer = cli("inspect", write_case(case, CASE.replace("0.01", "0.0001")), "--json")
    assert (answer.code, len(answer.lines)) == (2, 1)


@pytest.mark.parametrize("command", [["run", "cases/plant.yaml", "-o", "new"], ["audit", "certificates"]])
def test_a_required_checker_is_asked_and_running_out_of_time_is_no_pass(certificate, command):
    hurried = cli(*command, "--checker", "z3", "--timeout", "1e-6", "--json")
    assert (hurried.code, "z3" in hurried.json["message"].lower(), Path("new").exists()) == (3, True, False)
    line = cli(*command, "--checker", "z3", "--json").json
    assert all("z3" in part["proved_by"] for part in line["obligations"])


WRITERS = [
    ["run", "cases", "--junit"],
    ["run", "cases", "--markdown"],
    ["run", "cases", "-o"],
    ["audit", "certificates", "--junit"],
    ["check", "cases/plant.yaml", "claim.yaml", "--report"],
    ["report", "certificates/plant.cert.json", "-o"],
    ["export", "certificates/plant.cert.json", "--to", "smt2", "-o"],
]


@pytest.mark.parametrize("command", WRITERS, ids=" ".join)
@pytest.mark.parametrize("target", ["cases/log.csv/x", "new/" + "x" * 300, "loop/x"], ids=["file", "long", "loop"])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(certificate, monkeypatch, command, target):
    for work in ("run_all", "audit_all", "audit", "check"):
        monkeypatch.setitem(vars(ddcbc_verify), work, None)
    Path("loop").symlink_to("loop")
    before = set(Path().rglob("*"))
    answer = cli(*command, target, "--json")
    assert (answer.code, answer.json["exit_code"], "cannot be written" in answer.json["message"]) == (2, 2, True)
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("flags", [["--markdown", "./x"], ["--markdown", "x/y"], ["-o", "x"], ["-o", "x/y"]])
def test_two_outputs_cannot_share_a_place(case, flags):
    answer = cli("run", case, "--junit", "x", *flags, "--json")
    assert (answer.code, "needed for another output" in answer.json["message"]) == (2, True)


def test_a_disk_that_fills_up_during_the_work_shows_in_the_json_too(certificate, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    answer = cli("audit", certificate, "--json", "--junit", "junit.xml")
    assert (answer.code, [line["exit_code"] for line in answer.lines]) == (2, [0, 2])
    assert answer.lines[1]["file"] == "junit.xml"
