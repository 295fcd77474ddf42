"""Many files at once: none is lost, skipped or overwritten, and the worst one sets the exit code."""

import multiprocessing
import os
import signal
import time
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest
from terminal_user import CASE, certify, cli, write_case

from ddcbc_verify.batch.workers import in_processes

OVERLAP = CASE.replace("[1.5, 2]", "[0.4, 2]")


def spoil(case, key, verdict):
    """A certificate with this verdict, named after it."""
    path = certify(write_case(case.with_stem(verdict)), key)
    old, new = {"undecided": ("0.26", "0.25"), "refuted": ("0.26", "2")}.get(verdict, ("claim", "clam"))
    path.write_text(path.read_text().replace(old, new))
    if verdict != "untrusted":
        Path(f"{path}.sig").unlink()


def test_the_exit_code_is_that_of_the_worst_verdict(certificate, case, key):
    for verdict, code in (("undecided", 3), ("invalid", 2), ("refuted", 1), ("untrusted", 4)):
        spoil(case, key, verdict)
        answer = cli("audit", "certificates", "--json")
        assert answer.code == code
        assert {line["name"]: line["verdict"] for line in answer.lines}[verdict] == verdict
    assert len(answer.lines) == 5
    assert "[5/5]" in answer.err


@pytest.mark.parametrize("command", ["run", "audit"])
@pytest.mark.parametrize("argument", ["empty", "absent", "*.nothing"])
def test_matching_no_file_is_an_error(command, argument):
    Path("empty").mkdir()
    answer = cli(command, argument, "--json", "--junit", "junit.xml")
    assert (answer.code, answer.json["verdict"]) == (2, "invalid")
    assert argument in answer.json["message"]
    assert ElementTree.parse("junit.xml").getroot().get("errors") == "1"


def test_a_certificate_is_audited_once_however_it_is_named(certificate):
    answer = cli("audit", certificate, "--json", f"{certificate}.sig", Path.cwd(), "certificates/*")
    assert answer.json["verdict"] == "proved"


def test_the_summaries_hold_every_case_and_keep_names_as_text(certificate, case, key):
    name = "<b>a|b&[c](d) @team"
    certify(write_case(case.with_stem(name)), key)
    spoil(case, key, "undecided")
    spoil(case, key, "invalid")
    answer = cli("audit", "certificates", "--junit", "out/junit.xml", "--markdown", "out/summary.md")
    assert answer.out.endswith("2 proved, 1 invalid, 1 undecided\n")
    suite = ElementTree.parse("out/junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("4", "1", "1")
    tags = {test.get("name"): test[0].tag for test in suite}
    assert tags == {name: "system-out", "plant": "system-out", "undecided": "failure", "invalid": "error"}
    assert r"| &lt;b&gt;a\|b&amp;\[c\](d) \@team | proved | infinite |" in Path("out/summary.md").read_text()


def test_a_summary_that_cannot_be_written_fails_the_gate_in_the_json_too(certificate, case):
    answer = cli("audit", certificate, "--json", "--junit", case / "junit.xml")
    assert (answer.code, answer.json["exit_code"]) == (2, 2)
    assert "cannot be written" in answer.json["message"]


def test_jobs_give_the_same_lines_and_files_as_one_process(config_home):
    for name, text in (("a", CASE), ("b", "states: ["), ("c", OVERLAP), ("d", CASE)):
        write_case(f"cases/{name}.yaml", text)
    Path("cases/claim.yaml").write_text("K: [[-0.1, 0]]")
    parallel = cli("run", "cases", "--json", "--jobs", "2", "-o", "parallel")
    serial = cli("run", "cases", "--json", "-o", "serial")
    for answer in (parallel, serial):
        assert [line["verdict"] for line in answer.lines] == ["proved", "invalid", "refuted", "proved"]
        assert answer.code == 1
    files = [{path.name: path.read_bytes() for path in Path(folder).iterdir()} for folder in ("parallel", "serial")]
    assert files[0] == files[1]
    assert len(files[0]) == 4
    assert parallel.out.count("a signing key was created") == 1


def test_two_cases_of_one_name_do_not_overwrite_each_other(key):
    first, second = write_case("a/plant.yaml"), write_case("b/x.yaml", "name: Plant\n" + CASE.replace("1.5", "1.6"))
    answer = cli("run", first, second, "--key", key, "--json")
    assert [line["verdict"] for line in answer.lines] == ["proved", "invalid"]
    assert f"would replace that of {first}" in answer.lines[1]["message"]
    assert cli("audit", "certificates", "--case", first).code == 0


def test_a_bug_in_one_case_is_exit_70_and_stops_no_other(key, monkeypatch):
    from ddcbc_verify.api import synthesis

    real = synthesis.synthesise
    monkeypatch.setattr(synthesis, "synthesise", lambda case, **options: real(case) if case.name == "b" else 1 / 0)
    answer = cli("run", write_case("a.yaml"), write_case("b.yaml"), "--key", key, "--json")
    assert (answer.code, [line["verdict"] for line in answer.lines]) == (70, ["error", "proved"])
    assert "Traceback" in answer.err


def test_a_worker_that_dies_takes_only_its_own_task():
    deaths = [partial(signal.raise_signal, signal.SIGKILL), partial(os._exit, 5)]
    answers = dict(in_processes(dict(enumerate([*deaths, partial(abs, -2), partial(abs, -3)])), jobs=2))
    assert "was ended by signal 9" in str(answers[0])
    assert "exited with code 5" in str(answers[1])
    assert (answers[2], answers[3]) == (2, 3)


def test_no_worker_outlives_an_abandoned_batch():
    before = set(multiprocessing.active_children())
    answers = in_processes({0: partial(time.sleep, 600), 1: partial(abs, -1)}, jobs=2)
    assert next(answers) == (1, 1)
    answers.close()
    assert set(multiprocessing.active_children()) <= before
