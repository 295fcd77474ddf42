"""A new user's way through the README, with the package installed from a wheel outside the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from terminal_user import cli

import ddcbc_verify

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.fixture
def installed(tmp_path):
    """The environment of someone who has the wheel."""
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "ddcbc_verify", source / "ddcbc_verify", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site]
    subprocess.run([*install, *source.glob("dist/*.whl")], check=True)
    return os.environ | {"PYTHONPATH": str(site), "PATH": f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.skipif(not shutil.which("sh"), reason="there is no POSIX shell")
def test_the_readme_leads_from_a_log_to_a_passing_gate(installed, tmp_path):
    def shell(script):
        return subprocess.run(["sh", "-ec", script], cwd=home, env=installed, capture_output=True, text=True)

    home = shutil.copytree(ROOT / "cases", tmp_path / "home" / "cases").parent
    where = shell(f"{shlex.quote(sys.executable)} -c 'import ddcbc_verify; print(ddcbc_verify.__file__)'")
    assert where.stdout.startswith(installed["PYTHONPATH"])
    (start, *rest), (sets,) = blocks("README.md", "sh"), blocks("README.md", "yaml")
    assert shell(start).returncode == 0
    started = (home / "stage.yaml").read_text(encoding="utf-8")
    assert "GUESS" in started
    case = re.sub(r"^sets:\n(?: .*\n)+", sets, started, flags=re.MULTILINE)
    (home / "stage.yaml").write_text(case, encoding="utf-8")
    done = shell("\n".join([*rest, "ddcbc-verify schema"]))
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Signed by engineer@example.org" in done.stdout
    assert "stage: proved: safe for ever" in done.stdout
    assert "<svg" in (home / "out" / "stage.html").read_text(encoding="utf-8")
    (home / "stage.yaml").write_text(case.replace("[-2, 2]", "[-1, 1]"), encoding="utf-8")
    assert shell(rest[-1]).returncode == 4


def test_the_output_in_the_readme_is_that_of_the_stored_certificate():
    (shown,) = blocks("README.md", "text")
    answer = cli("audit", ROOT / "certificates" / "oscillator.cert.json", "--checker", "z3")
    assert not [line for line in shown.splitlines()[1:-1] if line not in answer.out.splitlines()]


def test_the_python_example_runs_and_the_page_lists_the_whole_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = blocks("docs/reference/python.md", "python")
    exec(example, {})
    page = (ROOT / "docs" / "reference/python.md").read_text(encoding="utf-8")
    assert not [name for name in ddcbc_verify.__all__ if f"`{name}" not in page]
    assert all(getattr(ddcbc_verify, name).__name__ == name for name in ddcbc_verify.__all__)


def test_the_example_plants_are_proved_by_the_command_on_their_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "cases", "cases")
    (command,) = blocks("docs/how-to/synthesis.md", "sh")
    lines = cli(*shlex.split(command)[1:], "--json").lines
    listed = re.findall(
        r"^\| `(\w+)` \|", (ROOT / "docs" / "how-to/synthesis.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert {line["name"]: line["horizon"] for line in lines} == dict.fromkeys(listed, "infinite")
    assert cli("audit", "out", "--case", "cases/plants", "--all-cases").code == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor
