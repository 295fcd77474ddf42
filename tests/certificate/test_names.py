"""A certificate's file has one name on every system, and is still found under the names it had before."""

import json
import unicodedata
from pathlib import Path, PureWindowsPath

import pytest
from project_folder import in_an_empty_folder  # noqa: F401
from terminal_user import CASE, claimed, cli, proof_for, write_case

from ddcbc_verify.api.signing import sign
from ddcbc_verify.certificate.names import file_stem
from ddcbc_verify.core.errors import InvalidInput

AWKWARD = [
    *(f"a{sign}b" for sign in '<>:"|?*/\\\n\0'),
    *("CON", "con", "aux.v2", "NUL .x", "com1", "LPT²", "CONIN$", ".hidden", "", "θ" * 300, "θ" * 301, "\udce9"),
]


def signed(name, key, stem=None):
    """The certificate of a case of this name, moved to `stem` if that is given."""
    case = write_case(f"cases/{len(list(Path().glob('cases/*')))}.yaml", f"name: {json.dumps(name)}\n{CASE}")
    path = sign(claimed(proof_for(case), name), "out", key).certificate
    for ending in (".cert.json.sig", ".cert.json") if stem else ():
        moved = Path("out", file_stem(name) + ending).rename(Path("out", stem + ending))
    return moved if stem else path


def gate():
    return [line["verdict"] for line in cli("audit", "out", "--case", "cases", "--all-cases", "--json").lines]


@pytest.mark.parametrize("name", ["plant", "rig 2", "Größe θ", "console", "com10", "a.con", "50%", "a_b", "end."])
def test_a_name_that_every_system_takes_is_kept(name):
    assert file_stem(name) == name


def test_other_names_become_portable_and_stay_apart():
    files = [f"{file_stem(name)}.cert.json.sig" for name in (*AWKWARD, "a_b", "_CON", "_hidden", "_")]
    assert len({file.casefold() for file in files}) == len(files)
    for file in files:
        assert file.isprintable() and not set(file) & set('<>:"|?*/\\')
        assert not (file.startswith(".") or len(file.encode()) > 255 or PureWindowsPath(file).is_reserved())


def test_the_portable_name_is_the_documented_one():
    page = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text(encoding="utf-8")
    assert f"`{file_stem('rig 2: pendulum')}.cert.json`" in page


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("rig 2: pendulum", None),
        ("rig 2: pendulum", "rig 2: pendulum"),
        ("rig 2: pendulum", "rig 2_ pendulum"),
        ("aux", "aux"),
        ("café", unicodedata.normalize("NFD", "café")),
    ],
)
def test_a_certificate_is_paired_under_any_name_that_it_was_written_with(key, name, stem):
    signed(name, key, stem)
    assert gate() == ["proved"]


def test_similar_names_get_a_file_each_and_one_file_serves_one_case(key):
    path, *_ = (signed(name, key) for name in ("a:b", "a?b", "a_b"))
    assert gate() == ["proved"] * 3
    path.unlink()
    assert gate() == ["proved", "proved", "untrusted"]


def test_a_former_name_that_fits_two_cases_is_not_guessed(key):
    signed("a:b", key, "a_b")
    signed("a?b", key)
    assert sorted(gate()) == ["invalid", "proved"]


def test_signing_again_points_at_the_file_under_the_former_name(key):
    former = signed("a:b", key, "a_b")
    again = sign(claimed(proof_for("cases/0.yaml"), "a:b"), "out", key)
    assert [notice.startswith(f"{former} is from an earlier run") for notice in again.notices] == [True]


@pytest.mark.parametrize(("owner", "name"), [("a:b", "a_b"), ("Plant", "plant")])
def test_another_cases_certificate_is_not_replaced(key, owner, name):
    path = signed(owner, key, name)
    before = path.read_bytes()
    with pytest.raises(InvalidInput, match=f"is the certificate of '{owner}'"):
        signed(name, key)
    assert path.read_bytes() == before
