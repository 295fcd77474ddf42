"""The command under a memory limit, and in a locale that knows only ASCII."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from terminal_user import CASE, COMMAND, LOG, cli, spawned, write_case

from ddcbc_verify.cli.watchdog import Watchdog
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.verification import failures

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="memory limits and the C locale are tried on Linux")

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def limited(megabytes, *command, flag="-v", **settings):
    script = f'ulimit {flag} {megabytes * 1000}; exec "$@"'
    return subprocess.Popen(["sh", "-c", script, "sh", *command], stdout=subprocess.PIPE, **settings)


def answer_within(megabytes, *arguments, flag="-v"):
    with limited(megabytes, *COMMAND, *arguments, "--json", flag=flag) as process:
        try:
            lines = process.communicate(timeout=120)[0].splitlines()
        finally:
            process.kill()
    assert json.loads(lines[-1])["exit_code"] == process.returncode
    return process.returncode


@pytest.mark.parametrize(
    ("arguments", "limits"),
    [
        (["audit", "certificates"], (24, 45, 70)),
        (["run", "cases"], (60, 130, 200, 290)),
        (["check", "cases/plant.yaml", "claim.yaml"], (90, 180)),
    ],
    ids=["audit", "run", "check"],
)
def test_too_little_memory_is_exit_3(certificate, arguments, limits):
    Path("claim.yaml").write_text("K: [[-0.1, 0]]")
    codes = [answer_within(limit, *arguments) for limit in limits]
    assert codes[0] == 3
    assert set(codes) <= {0, 3}


def test_a_limit_on_data_counts_too(case):
    assert answer_within(40, "run", case, flag="-d") == 3


def test_enough_memory_changes_no_verdict(certificate):
    assert answer_within(4000, "audit", certificate) == 0
    certificate.write_text(certificate.read_text().replace("0.26", "2"))
    Path(f"{certificate}.sig").unlink()
    assert answer_within(4000, "audit", certificate) == 1


def test_an_interruption_reaches_the_supervised_process(certificate):
    os.mkfifo("list")
    command = [*COMMAND, "audit", certificate, "--signers", "list"]
    with limited(4000, *command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        with open("list", "w"):  # returns once the command waits for the list
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        assert process.stdout.read() == b""


@pytest.mark.parametrize(
    ("loop", "stuck"), [("try: bytes(2**30)\n except MemoryError: pass", True), ("sum(range(10**5))", False)]
)
def test_only_a_process_that_keeps_asking_for_memory_is_ended(monkeypatch, loop, stuck):
    monkeypatch.setattr("ddcbc_verify.cli.watchdog.STUCK_SECONDS", 0.3)
    script = f"import time\nwhile time.process_time() < {10 if stuck else 1}:\n {loop}"
    with limited(100, sys.executable, "-c", script) as process:
        watchdog = Watchdog(process.pid, 10**8)
        while process.poll() is None:
            watchdog.look()
            time.sleep(0.05)
    assert process.returncode == (-signal.SIGKILL if stuck else 0)


def wrapped(cause):
    error = InvalidInput("log.mat: cannot be read")
    error.__context__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "with_room", "without"),
    [
        (ImportError("failed to map segment"), 70, 3),
        (RuntimeError("can't start new thread"), 70, 3),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), 3, 3),
        (wrapped(MemoryError()), 3, 3),
        (wrapped(ImportError("failed to map segment")), 2, 3),
        (wrapped(ModuleNotFoundError("h5py")), 2, 2),
        (wrapped(ValueError()), 2, 2),
    ],
)
def test_a_failure_is_put_down_to_memory_only_with_evidence(monkeypatch, error, with_room, without):
    assert failures.failure("", error).exit_code == with_room
    monkeypatch.setattr(failures, "_ROOM_BYTES", 2**62)
    assert failures.failure("", error).exit_code == without


@pytest.mark.parametrize("locale", [{"LC_ALL": "C"}, ASCII], ids=["C", "C without UTF-8"])
def test_accented_names_give_the_same_files_in_the_c_locale(key, locale):
    write_case("é/café.yaml", CASE.replace("log.csv", "größe.csv")).with_name("größe.csv").write_text(LOG)
    write_case("é/other.yaml", f"name: θ ü\n{CASE}")
    answer = spawned("run", "é", "-o", "ö", "--key", key, "--json", **locale)
    assert (answer.code, [line["certificate"] for line in answer.lines]) == (0, ["ö/café.cert.json", "ö/θ ü.cert.json"])
    assert cli("audit", "ö", "--case", "é", "--all-cases").code == 0
    assert spawned("audit", "ö", "--case", "é", "--all-cases", **locale).code == 0


def test_a_program_signs_and_pairs_an_accented_name_in_the_c_locale(certificate, case, key):
    write_case(case, f"name: café\n{CASE}")
    script = f"""
from dataclasses import replace
from ddcbc_verify import audit, audit_all, sign
sign(replace(audit("{certificate}"), name="caf\\xe9"), "out", "{key}")
assert [result.verdict for _, result in audit_all("out", cases="cases", all_cases=True)] == ["proved"]
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | ASCII, check=True)
    assert Path("out/café.cert.json").exists()
