"""A small plant's files, and ways to run the command on them."""

import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from proofs import noisy_data

from ddcbc_verify.api.signing import sign
from ddcbc_verify.cli import main
from ddcbc_verify.core.result import Result

CASE = """\
states: [x]
inputs: [u]
dictionary: []
noise: 0.01
data: {file: log.csv}
sets:
  state: {x: [-2, 2]}
  input: {u: [-2, 2]}
  initial: {x: [-0.5, 0.5], u: [-0.1, 0.1]}
  unsafe:
    - {x: [1.5, 2]}
"""
LOG = "run,x,u\n1,1,0\n1,0.5,0\n2,0,1\n2,0.25,0\n3,1,1\n3,0.755,-1\n3,0.13,0\n"
"""The three samples of `proofs.noisy_data`, and one step more."""

COMMAND = [sys.executable, "-m", "ddcbc_verify"]

needs_ssh_keygen = pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="ssh-keygen is not installed")


@dataclass
class Answer:
    code: int
    out: str
    err: str

    @property
    def text(self):
        return self.out + self.err

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (line,) = self.lines
        return line


def cli(*arguments):
    """The command, in this process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = main(list(map(str, arguments)))
    return Answer(code, out.getvalue(), err.getvalue())


def spawned(*arguments, **environment):
    """The command, in a process of its own."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], env=os.environ | environment, capture_output=True)
    return Answer(done.returncode, done.stdout.decode(), done.stderr.decode())


def ssh_keygen(*arguments, message=b""):
    return subprocess.run(["ssh-keygen", *map(str, arguments)], input=message, capture_output=True)


def write_case(path, text=CASE, log=LOG):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.with_name("log.csv").write_text(log)
    return path


def claimed(proof, name="plant", **fields):
    """A result that says "proved", whether or not the proof holds."""
    parts = {"problem": proof.problem, "claim": proof.claim, "witness": proof.witness}
    return Result(name, "proved", "trust me", proof.claim.horizon, **parts, **fields)


def proof_for(case_path, proof=None):
    """`proof`, by default `noisy_data`, with the digest of the case's log."""
    from ddcbc_verify.case import load_case

    proof = proof or noisy_data()
    data = replace(load_case(case_path).problem.data, samples=proof.problem.data.samples)
    return replace(proof, problem=replace(proof.problem, data=data))


def certify(case_path, key, proof=None, folder="certificates"):
    """The path of a signed certificate for the case, made without synthesis."""
    result = sign(claimed(proof_for(case_path, proof), Path(case_path).stem), folder, key)
    assert result.verdict == "proved", result.message
    return result.certificate
