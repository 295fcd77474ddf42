"""Bad usage, and terminals and pipes of all kinds."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from proofs import changed, expressions, matrix, noisy_data, off_centre, vector
from terminal_user import COMMAND, claimed, cli, spawned

from ddcbc_verify.api.signing import sign
from ddcbc_verify.cli.console import Console
from ddcbc_verify.cli.program import COMMANDS
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.outputs import json_lines, terminal, wording


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "unrecognized arguments"),
        (["audti", "x"], "did you mean 'audit'"),
        (["run"], "required: CASE"),
        (["audit", "x", "--signer", "list"], "did you mean '--signers'"),
        (["audit", "x", "--signers", ""], "the path is empty"),
        (["audit", "x", "--all-cases"], "needs --case"),
        (["run", "x", "--jobs", "0"], "--jobs: expected a whole number from 1"),
        (["run", "x", "--timeout", "nan"], "--timeout: expected seconds"),
        (["run", "x", "--method", "magic"], "--method: invalid choice"),
        (["check", "x", "y", "--checker", "z4"], "--checker: invalid choice"),
    ],
)
def test_bad_usage_is_one_line_of_json_and_exit_2(arguments, cause):
    answer = cli(*arguments, "--json")
    assert (answer.code, answer.json["verdict"], answer.json["certificate"]) == (2, "invalid", None)
    assert cause in answer.json["message"]


def test_a_second_case_or_list_does_not_silently_replace_the_first(certificate, signers):
    answer = cli("audit", certificate, "--signers", "strict", "--signers", signers)
    assert (answer.code, "--signers: may be given only once" in answer.err) == (2, True)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    answer = cli(command, "--help")
    assert (answer.code, answer.out.startswith(f"usage: ddcbc-verify {command}")) == (0, True)


def test_the_version_is_printed_and_no_command_is_an_error():
    assert cli("--version").out == f"ddcbc-verify {VERSION}\n"
    assert (cli().code, cli().out) == (2, "")


def test_a_users_text_cannot_steer_the_terminal_or_forge_a_line(key):
    text = "::error::a\x1b[2J\x9b\u202e\r\n::error::x"
    path = sign(claimed(noisy_data(), text, figures={text: text}), "out", key).certificate
    for arguments in (["audit", path], ["audit", path, text], ["export", path, "--to", "c", "-o", "a.c"]):
        shown = cli(*arguments).text
        assert r"a\x1b[2J" in shown
        assert all(line.isprintable() and not line.lstrip().startswith("::") for line in shown.split("\n"))


def test_an_ascii_terminal_gets_readable_signs(key):
    answer = spawned("audit", sign(claimed(noisy_data(), "θ"), "out", key).certificate, PYTHONIOENCODING="ascii")
    assert answer.code == 0
    assert all(part in answer.out for part in (r"\u03b8: proved", "B <= eta", "u+ = -0.1*x"))


@pytest.mark.parametrize(("no_colour", "coloured"), [("", True), ("1", False)])
def test_colour_is_for_terminals_without_no_color(certificate, no_colour, coloured):
    ours, theirs = pytest.importorskip("pty").openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_colour}
    subprocess.run([*COMMAND, "audit", certificate], stdout=theirs, env=environment, check=True)
    first = os.read(ours, 100)
    os.close(ours)
    os.close(theirs)
    assert first.startswith(b"plant: \x1b[32mproved" if coloured else b"plant: proved")


@pytest.mark.parametrize(("extra", "code"), [([], 0), (["absent.cert.json"], 2)])
def test_a_closed_pipe_neither_hides_nor_causes_a_failure(certificate, extra, code):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [*COMMAND, "audit", certificate, *extra, "--json", "-q"], stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (code, b"")


@pytest.mark.parametrize(("fault", "code"), [(KeyboardInterrupt, 130), (KeyError, 70), (MemoryError, 3)])
def test_no_exception_comes_out_as_exit_1(certificate, monkeypatch, fault, code):
    def check(proof):
        raise fault

    monkeypatch.setattr("ddcbc_verify.verification.verdicts.check", check)
    assert cli("audit", certificate).code == code


def test_blas_gets_one_thread_unless_the_user_chose(monkeypatch):
    for given, expected in (({}, "1"), ({"OMP_NUM_THREADS": "4"}, None)):
        monkeypatch.setattr(os, "environ", given)
        cli("--version")
        assert given.get("OPENBLAS_NUM_THREADS") == expected


def test_the_terminal_tells_what_is_needed_to_use_the_controller():
    shown = terminal.render(claimed(off_centre(), figures={"kappa": 0.25}, advice=("Widen it.",)))
    for line in (
        "Horizon      infinite",
        "Controller   v⁺ = 1.5 - 0.1*q",
        "Start at     v = 2",
        "Figures      kappa: 0.25",
    ):
        assert f"\n  {line}\n" in shown
    assert "at most 0.001 in p; 0.002 in q" in shown


def test_the_controllers_equation_keeps_the_meaning_of_each_term():
    problem = changed(noisy_data().problem, "dictionary", expressions("x - u", "-x^2", "1", "x/u", "sin(x)"))
    claim = changed(noisy_data().claim, "K", matrix("0 -1/3 2 3 -4 5 0"))
    assert wording.controller_equations(problem, claim) == ("u⁺ = -1/3*u + 2*(x - u) + 3*(-x^2) - 4 + 5*x/u",)


def test_a_refutation_shows_its_point_sides_plant_and_trajectory():
    noise, plant = vector("0.01"), matrix("0.51 0.25")
    example = Counterexample(vector("1/3 0"), Fraction("0.7"), Fraction("0.6"), noise, plant)
    points = tuple((Fraction(10) ** (20 * k), Fraction(0)) for k in range(20))
    result = replace(
        claimed(noisy_data()),
        verdict="refuted",
        horizon=None,
        obligations=(Obligation("step", "refuted", "B rises", counterexample=example),),
        trajectory=Trajectory(points, "x passes 2", noise, None),
    )
    shown = terminal.render(result)
    assert all(part in shown for part in ("x = 0.333333, u = 0", "0.7 and 0.6", "x⁺ = 0.51*x + 0.25*u", "step 19:"))
    assert "Guarantee" not in shown
    line = json_lines.as_json(result)
    (step,) = line["obligations"]
    assert (step["counterexample"], step["evidence"]["exact"]["point"]) == (
        {"x": 1 / 3, "u": 0},
        {"x": "1/3", "u": "0"},
    )
    assert (step["evidence"]["left"], step["evidence"]["plant"]) == (0.7, [[0.51, 0.25]])
    assert (line["trajectory"]["step"], line["trajectory"]["points"][-1]["x"]) == (19, "1e380")


def test_a_library_that_exits_does_not_choose_the_exit_code(certificate, monkeypatch):
    monkeypatch.setattr("ddcbc_verify.verification.verdicts.check", lambda proof: sys.exit(1))
    answer = cli("audit", certificate, "--json")
    assert (answer.code, answer.json["verdict"]) == (70, "error")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_in_each_help_are_good_usage(command):
    examples = cli(command, "-h").out.partition("Examples:\n")[2].splitlines()
    assert examples
    for example in examples:
        _, name, *arguments = shlex.split(example.partition(">")[0])
        assert name == command
        COMMANDS[name].make_context(name, arguments, obj=Console(as_json=False))


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize(
    ("typed", "offered"), [("au", "audit"), ("run x -q --sch", "--scheduler"), ("export x --to py", "python")]
)
def test_bash_completes_commands_flags_and_choices(typed, offered):
    program = Path("ddcbc-verify").absolute()
    program.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    program.chmod(0o755)
    script = f"""{cli("completion", "bash").out}
        COMP_WORDS=(ddcbc-verify {typed}) COMP_CWORD={len(typed.split())}
        _ddcbc_verify_completion {shlex.quote(str(program))}; echo "${{COMPREPLY[@]}}"
    """
    assert subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout == f"{offered}\n"
