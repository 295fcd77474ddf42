"""The examples in docs/how-to/controller-code.md and docs/how-to/report.md run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from terminal_user import cli

ROOT = Path(__file__).resolve().parents[2]


def blocks(language):
    text = "".join(
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("how-to/controller-code.md", "how-to/report.md")
    )
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found
    return found


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A folder in which the pages' commands have been run."""
    folder = tmp_path_factory.mktemp("project")
    shutil.copytree(ROOT / "cases", folder / "cases")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for line in dict.fromkeys("".join(blocks("sh")).splitlines()):
            answer = cli(*shlex.split(line)[1:])
            assert answer.code == 0, answer.text
    return folder


def test_the_report_and_the_code_quote_the_same_certificate(project):
    digest = re.search(r"Certificate: (sha256:\w{64})", (project / "out/controller.c").read_text())[1]
    assert digest in (project / "out/oscillator.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", blocks("python"), ids=["exported", "python-control", "plot"])
def test_a_python_example_runs(example, project, monkeypatch):
    if "to_control" in example:
        pytest.importorskip("control")
    monkeypatch.chdir(project)
    monkeypatch.syspath_prepend(project / "out")
    exec(example, {})
    sys.modules.pop("controller", None)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_c_example_runs(project):
    (project / "out/main.c").write_text(*blocks("c"))
    subprocess.run(["cc", "-std=c99", "main.c", "controller.c", "-lm"], cwd=project / "out", check=True)
    assert subprocess.check_output([project / "out/a.out"], text=True) == "apply 0\n"


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_matlab_example_runs(project):
    command = ["octave-cli", "--norc", "--no-history", "--quiet", "--eval", blocks("matlab")[0] + "disp(u)"]
    assert subprocess.check_output(command, cwd=project / "out", text=True) == "0\n"
