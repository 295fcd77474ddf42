"""The commands in the docs do what the docs say."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
import yaml
from terminal_user import CASE, cli, needs_ssh_keygen, write_case

from ddcbc_verify.cli.program import COMMANDS

ROOT = Path(__file__).resolve().parents[2]

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="there is no POSIX shell")


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page(name), re.MULTILINE | re.DOTALL)


def shell(script, **environment):
    """With `ddcbc-verify` standing for the package under test."""
    program = Path("bin/ddcbc-verify").absolute()
    program.parent.mkdir(exist_ok=True)
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m ddcbc_verify "$@"\n')
    program.chmod(0o755)
    environment = os.environ | environment | {"PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run(["sh", "-e", "-c", script], env=environment, capture_output=True, text=True)


def script_of(set_up):
    """What the service would run, but for the installation."""
    if "repos" in set_up:
        ((hook,),) = (repository["hooks"] for repository in set_up["repos"])
        (offered,) = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
        assert (hook["id"], hook["args"]) == (offered["id"], offered["args"])
        return f"{offered['entry']} {shlex.join(hook['args'])}"
    (job,) = set_up.get("jobs", set_up).values()
    lines = job.get("script") or [step["run"] for step in job["steps"] if "run" in step]
    assert lines[0].startswith("pip install")
    return "\n".join(lines[1:])


def test_the_examples_of_each_command_run():
    shutil.copytree(ROOT / "cases", "cases")
    examples = [shlex.split(line) for block in blocks("reference/commands.md", "sh") for line in block.splitlines()]
    assert {command for _, command, *_ in examples} == set(COMMANDS)
    for _, *arguments in examples:
        answer = cli(*arguments)
        assert answer.code == 0, answer.text
        written = [path for flag, path in pairwise(arguments) if flag in ("-o", "--report")]
        assert all(os.path.getsize(path) for path in written)


def test_every_flag_and_json_field_is_documented(certificate):
    flags = {flag for command in COMMANDS for flag in re.findall(r"--[a-z-]+", cli(command, "--help").out)}
    assert not {flag for flag in flags - {"--output"} if flag not in page("reference/commands.md")}
    assert not {
        field for field in cli("audit", certificate, "--json").json if f"`{field}`" not in page("reference/commands.md")
    }


@needs_ssh_keygen
def test_the_examples_of_signing_run():
    write_case("cases/oscillator.yaml")
    done = shell("\n".join(blocks("how-to/signing.md", "sh")))
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Signed by engineer@example.org") == 2
    assert 'Good "ddcbc" signature for engineer@example.org' in done.stdout


@pytest.mark.parametrize(
    "text", blocks("how-to/ci.md", "yaml"), ids=["github", "github-signing", "gitlab", "pre-commit"]
)
def test_a_set_up_passes_a_good_project_and_stops_a_changed_one(text, certificate, case, key, signers):
    shutil.copy(signers, "allowed_signers")
    script = script_of(yaml.safe_load(text))
    secrets = {"DDCBC_SIGNING_KEY": key.read_text()} if "secrets." in text else {}
    done = shell(script, GITHUB_STEP_SUMMARY="summary.md", **secrets)
    assert done.returncode == 0, done.stdout + done.stderr
    assert Path("junit.xml").exists() == ("junit" in text)
    assert Path("summary.md").exists() == ("SUMMARY" in text)
    write_case(case, CASE.replace("[1.5, 2]", "[0.4, 2]"))
    assert shell(script, GITHUB_STEP_SUMMARY="summary.md", **secrets).returncode == (1 if secrets else 4)
