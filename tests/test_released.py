"""A release's files open in every later one, and its programs run. Add to `released/`, and never edit it.

`interface-1.json` was recorded from the first release itself, with the functions of `interface.py`.
"""

import json
import shutil
from fractions import Fraction
from pathlib import Path

import interface
import pytest

import ddcbc_verify
from ddcbc_verify import audit
from ddcbc_verify.certificate.format import decode, encode
from ddcbc_verify.cli.program import COMMANDS

RELEASED = Path(__file__).parent / "released"
STORED = sorted(RELEASED.glob("*/*.cert.json"))
INTERFACE = json.loads((RELEASED / "interface-1.json").read_text(encoding="utf-8"))


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The first release's files, with a true and a false claim for `model.yaml`."""
    monkeypatch.chdir(shutil.copytree(RELEASED / "1", tmp_path / "project"))
    claim = json.loads(Path("model.cert.json").read_text())["claim"]
    Path("true.json").write_text(json.dumps(claim))
    Path("false.json").write_text(json.dumps(claim | {"gamma": "1000"}))


def test_there_are_stored_files():
    for version in "12":
        formats = [json.loads(path.read_bytes())["format"] for path in STORED if path.parent.name == version]
        assert len(formats) >= 3
        assert set(formats) == {f"ddcbc-certificate/{version}"}


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_certificate_opens_whole(path):
    content = path.read_bytes()
    assert json.loads(encode(decode(content))) == json.loads(content)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_certificate_is_still_proved_for_its_stored_case(path):
    case = path.with_name(path.name.replace(".cert.json", ".yaml"))
    result = audit(path, case=case, signers=path.with_name("allowed_signers"))
    assert result.verdict == "proved", result.message


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_flag_stays_with_its_choices_and_none_becomes_required(command):
    now, then = COMMANDS[command].flags, INTERFACE["flags"][command]
    for flag, recorded in then.items():
        assert now[flag].is_flag != recorded["value"]
        assert [now[flag].type(choice) for choice in recorded["choices"]] == recorded["choices"]
    assert {flag for flag in now if now[flag].required} <= {flag for flag in then if then[flag]["required"]}


@pytest.mark.parametrize("line", INTERFACE["commands"])
def test_a_command_line_keeps_its_exit_code_and_its_json(project, line):
    now, then = interface.answer(line), INTERFACE["commands"][line]
    assert (now["code"], now["lines"]) == (then["code"], then["lines"])
    assert not set(then["json"]) - set(now["json"])


def test_a_short_flag_takes_its_value_after_an_equals_sign(project):
    assert interface.answer("schema -o=schema.json")["code"] == 0
    assert Path("schema.json").exists()


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_every_call_of_a_public_function_keeps_its_meaning(name):
    now, then = interface.parameters(getattr(ddcbc_verify, name)), INTERFACE["functions"][name]
    by_name = {parameter["name"]: parameter for parameter in now}
    for place, old in enumerate(then):
        new = by_name.pop(old["name"])
        assert old["default"] in (None, new["default"])
        assert new["kind"] == old["kind"] or new["kind"] == "POSITIONAL_OR_KEYWORD"
        assert old["kind"] != "POSITIONAL_OR_KEYWORD" or now[place] is new
    assert all(new["default"] or new["kind"].startswith("VAR_") for new in by_name.values())


@pytest.mark.parametrize("name", INTERFACE["members"])
def test_every_public_field_stays(name):
    assert not set(INTERFACE["members"][name]) - interface.members(name)


def test_a_program_of_the_first_release_runs(project):
    case = ddcbc_verify.load_case("model.yaml")
    ((path, stored),) = ddcbc_verify.audit_all("model.cert.json", cases=".", signers="allowed_signers")
    claim = stored.claim
    assert (path.name, stored.exit_code, case.name) == ("model.cert.json", 0, "model")
    assert all(isinstance(entry, Fraction) for row in (*claim.P, *claim.K, claim.center) for entry in row)
    assert (claim.barrier(claim.center), claim.offset, claim.horizon) == (0, (0,), 10)
    assert {(part.status, part.proved_by, part.counterexample) for part in stored.obligations} == {
        ("proved", ("interval",), None)
    }

    signed = ddcbc_verify.sign(ddcbc_verify.check(case, claim), "out")
    assert json.loads(signed.certificate.read_text())["format"] == "ddcbc-certificate/1"
    assert audit(signed.certificate, case=case).digest == signed.digest
    assert signed.digest in ddcbc_verify.controller_code(signed, "python")
    assert ddcbc_verify.simulate(signed, steps=5, runs=2).safe.shape == (2, 6)

    refuted = ddcbc_verify.check("model.yaml", "false.json")
    example = next(part.counterexample for part in refuted.obligations if part.status == "refuted")
    assert len(example.point) == len(claim.center)
    assert all(hasattr(example, field) for field in ("left", "right", "noise", "plant"))
    with pytest.raises(ddcbc_verify.DdcbcError):
        ddcbc_verify.load_case("absent.yaml")
