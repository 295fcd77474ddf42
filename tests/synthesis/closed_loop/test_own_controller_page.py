"""The manual's way from a PID and a log to a filter in C."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from terminal_user import cli

ROOT = Path(__file__).resolve().parents[3]
PAGE = (ROOT / "docs" / "how-to" / "your-own-controller.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_its_commands_and_programs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "cases" / "laws", "cases/laws")
    for name, text in zip(("cart.yaml", "pid.yaml", "main.c"), blocks("yaml") + blocks("c"), strict=True):
        Path(name).write_text(text)
    said = ""
    for words in map(shlex.split, "".join(blocks("sh")).splitlines()):
        if words[0] == "ddcbc-verify":
            answer = cli(*words[1:])
            assert answer.code == 0, answer.text
            said += answer.text
        else:
            said += subprocess.run(words, check=True, capture_output=True, text=True).stdout
    assert "proved: safe for ever" in said
    assert "The proof covers the rounding" in said
    assert 0.3 < float(said.split()[-1]) < 1
    pytest.importorskip("control")
    exec(*blocks("python"), {})
