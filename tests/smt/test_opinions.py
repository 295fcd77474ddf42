"""Required and optional checkers, and solvers that are missing, hang, crash or disagree."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from fractions import Fraction

import pytest
from proofs import (
    changed,
    data_and_model,
    envelope,
    expressions,
    model_only,
    noisy_data,
    nonlinear,
    split_cells,
    with_claim,
)
from sample_results import checked
from solvers import require_dreal

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.doctor.findings import doctor, render
from ddcbc_verify.smt import consultation
from ddcbc_verify.verification import opinions
from ddcbc_verify.verification.opinions import with_second_opinions

HANGS = "import os, signal, time\nopen(__file__ + '.pid', 'w').write(str(os.getpid()))\ntime.sleep(600)"
FAULTS = {
    "does not import (no libibex.so)": "raise ImportError('no libibex.so')",
    "crashed": "import os; os._exit(3)",
    "failed (MemoryError": "print('noise'); raise MemoryError",
    "ran out of time after 1.5 s": HANGS,
}


@pytest.fixture
def fake(tmp_path, monkeypatch):
    """Put a module in the place of a solver, for the workers that start from now on."""
    monkeypatch.syspath_prepend(tmp_path)
    return lambda name, source: (tmp_path / f"{name}.py").write_text(source)


def fooled(honest, false):
    """What an interval checker with a bug would say."""
    return replace(checked(honest), problem=false.problem, claim=false.claim, witness=false.witness)


def checkers(result, name="step"):
    return {part.name: part.proved_by for part in result.obligations}[name]


def test_a_required_z3_is_named_for_each_obligation_with_its_premises():
    result = with_second_opinions(checked(data_and_model()), required=["z3", "interval"])
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    assert {part.proved_by for part in result.obligations} == {("interval", "z3")}
    assert result.notices == (
        "Z3 took as premises the values of terms at the samples; the envelope of sin(x). dReal has not proved them.",
    )


def test_dreal_completes_the_proof_of_z3():
    require_dreal()
    result = with_second_opinions(checked(data_and_model()), required=["dreal"])
    assert (result.verdict, checkers(result)) == ("proved", ("interval", "z3", "dreal"))
    assert "dReal proved them (δ = 1e-30)" in result.notices[0]


def test_dreal_is_not_named_for_a_step_to_which_it_added_nothing():
    require_dreal()
    result = with_second_opinions(checked(noisy_data()), required=["dreal"])
    assert (result.verdict, checkers(result)) == ("proved", ("interval", "z3"))
    assert "takes no premises" in result.notices[0]


def test_an_envelope_too_tight_for_dreal_is_undecided_and_no_disagreement():
    require_dreal()
    touching = changed(nonlinear(), "witness.step.model.cells.0.envelopes.0.radius", Fraction(0))
    touching = changed(touching, "witness.step.model.cells.0.envelopes.0.sector", (Fraction("0.09"),))
    result = with_second_opinions(checked(touching), required=["dreal"])
    assert result.verdict == "undecided"
    assert (
        result.message == "dReal is required but could not prove step: the query 'the envelope of sin(x)' is delta-sat"
    )
    assert "dreal" not in checkers(result)


@pytest.mark.parametrize("cause", FAULTS)
def test_a_required_solver_that_fails_makes_the_verdict_undecided(fake, cause):
    fake("z3", FAULTS[cause])
    result = with_second_opinions(checked(model_only()), required=["z3"], timeout=1.5 if "time" in cause else None)
    assert (result.verdict, result.horizon, checkers(result)) == ("undecided", None, ("interval",))
    assert result.message.startswith(f"Z3 is required but {cause}")


def test_an_optional_solver_that_fails_is_only_a_notice(fake):
    fake("z3", FAULTS["crashed"])
    result = with_second_opinions(checked(model_only()), optional=["z3"])
    assert result.verdict == "proved"
    assert result.notices == ("Z3 crashed (exit status 3). The verdict does not rest on it.",)


@pytest.mark.parametrize("installed", [True, False])
def test_a_missing_dreal_matters_only_where_it_is_required(fake, monkeypatch, installed):
    fake("dreal", "raise ImportError('no libibex.so')")
    if not installed:
        monkeypatch.setitem(sys.modules, "dreal", None)
    optional = with_second_opinions(checked(model_only()), optional=["z3", "dreal"])
    assert (optional.verdict, optional.notices, checkers(optional)) == ("proved", (), ("interval", "z3"))
    required = with_second_opinions(checked(model_only()), required=["dreal"])
    assert required.verdict == "undecided"
    assert f"dReal is required but {'does not import' if installed else 'is not installed'}" in required.message


def test_a_large_proof_is_not_held_up_by_an_optional_solver(monkeypatch):
    monkeypatch.setattr(opinions, "MAX_OPTIONAL_ESTIMATE", 0)
    assert "as the proof is large" in with_second_opinions(checked(model_only()), optional=["z3"]).notices[0]
    assert "z3" in checkers(with_second_opinions(checked(model_only()), required=["z3"]))


def test_a_second_opinion_never_raises_a_verdict():
    result = with_second_opinions(checked(changed(model_only(), "witness.unsafe", None)), required=["z3"])
    assert (result.verdict, checkers(result, "unsafe"), checkers(result)) == ("undecided", (), ("interval", "z3"))


def test_a_result_without_a_proof_does_not_pass_a_required_checker():
    assert with_second_opinions(replace(checked(model_only()), witness=None), required=["z3"]).verdict == "undecided"


def test_a_confirmed_counterexample_overrules_the_interval_checker():
    false = with_claim(model_only(), eta="0.25")
    result = with_second_opinions(fooled(model_only(), false), optional=["z3"])
    assert (result.verdict, result.horizon) == ("refuted", None)
    assert result.message.startswith("THE CHECKERS DISAGREE on initial")
    assert false.claim.barrier(result.obligations[1].counterexample.point) > Fraction("0.25")


def test_an_envelope_that_z3_shows_false_is_a_disagreement():
    false = changed(split_cells(), "witness.step.model.cells.3.envelopes.0.slopes", (Fraction("0.9"),))
    result = with_second_opinions(fooled(split_cells(), false), optional=["z3"])
    assert result.verdict == "undecided"
    assert "DISAGREE on step" in result.message


def test_a_confirmed_point_from_dreal_is_a_disagreement():
    require_dreal()
    forged = changed(nonlinear(), "witness.step.model.cells.0.envelopes.0.sector", (Fraction("0.05"),))
    result = with_second_opinions(fooled(nonlinear(), forged), optional=["z3", "dreal"])
    assert result.verdict == "undecided"
    assert "'sin(x)' leaves its envelope" in result.message
    result = with_second_opinions(fooled(nonlinear(), with_claim(nonlinear(), rate="0.1")), required=["dreal"])
    assert result.verdict == "refuted"
    assert "dReal found a counterexample, which is confirmed" in result.message


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"required": ["z4"]}, "unknown checker 'z4'"), ({"required": ["z3"], "timeout": float("nan")}, "positive")],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        with_second_opinions(checked(model_only()), **options)


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as status:
            return status.read().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child together with its parent")
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_solver_does_not_outlive_the_command(tmp_path, how):
    (tmp_path / "stuck.py").write_text(HANGS)
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from ddcbc_verify.smt.worker import Worker\n"
        "with Worker('stuck', 600) as worker: list(worker.call('anything'))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, stderr=subprocess.DEVNULL) as command:
        note = tmp_path / "stuck.py.pid"
        started = eventually(lambda: note.exists() and note.read_text())
        command.send_signal(how)
    assert eventually(lambda: not is_running(int(started)))


def test_the_time_that_a_solver_waits_is_not_taken_from_its_limit(monkeypatch):
    monkeypatch.setattr(consultation, "_LOADING_SECONDS", 1e-3)
    with consultation.solvers_waiting():
        monkeypatch.setattr(subprocess, "Popen", None)  # only those that wait already can answer
        with consultation.solvers_waiting():
            result = with_second_opinions(checked(model_only()), required=["z3"])
    assert (result.verdict, checkers(result)) == ("proved", ("interval", "z3"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_waiting_solver_that_is_never_consulted_is_ended(fake, tmp_path):
    fake("z3", HANGS)
    note = tmp_path / "z3.py.pid"
    with consultation.solvers_waiting():
        started = eventually(lambda: note.exists() and note.read_text())
        assert is_running(int(started))
    assert not is_running(int(started))


def test_a_module_in_the_current_folder_is_not_taken_for_a_solver(tmp_path, monkeypatch):
    for name in ("z3", "pickle"):
        (tmp_path / f"{name}.py").write_text(FAULTS["crashed"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    assert with_second_opinions(checked(model_only()), required=["z3"]).verdict == "proved"


def test_doctor_tries_each_tool_and_says_how_to_get_the_rest(fake):
    fake("dreal", "raise ImportError('no libibex.so')")
    fake("mosek", "class Error(Exception): pass\ndef Env(): raise Error('1008')\n__version__ = '11'")
    findings = {finding.name: finding for finding in doctor()}
    working = [name for name, finding in findings.items() if finding.works]
    assert working == ["interval", "z3", "clarabel", "highs", "cvxpy"]
    assert findings["dreal"].detail == "does not import (no libibex.so)"
    assert "no valid licence" in findings["mosek"].detail
    assert findings["dreal"].remedy in render(list(findings.values()))


def test_dreal_is_not_held_up_by_a_lemma_that_z3_has_proved():
    require_dreal()
    proof = changed(nonlinear(), "problem.dictionary", expressions("max(-2, min(2, x))"))
    proof = changed(proof, "problem.model", expressions("0.25*(x + u + max(-2, min(2, x)))"))
    proof = changed(proof, "witness.step.model.cells.0.envelopes", (envelope("0", "1", "1e-12", "0"),))
    result = with_second_opinions(checked(proof), required=["dreal"], timeout=60)
    assert (result.verdict, checkers(result)[:2]) == ("proved", ("interval", "z3"))
