"""`audit`: the signature, the proof, and the tie to a case."""

import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from proofs import changed, finite_horizon, noisy_data
from terminal_user import CASE, LOG, certify, cli, write_case

from ddcbc_verify.core.verdict import OBLIGATIONS


def unsigned(certificate):
    Path(f"{certificate}.sig").unlink()
    return certificate


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_good_certificate_passes_with_the_public_fields(certificate, case, signers):
    answer = cli("audit", certificate, "--case", case, "--signers", signers, "--json")
    line = answer.json
    assert (answer.code, line["name"], line["verdict"], line["horizon"]) == (0, "plant", "proved", "infinite")
    assert (line["certificate"], line["signer"]) == (str(certificate), "engineer@example.org")
    found = [(part["name"], part["status"], part["proved_by"], part["counterexample"]) for part in line["obligations"]]
    assert found == [(name, "proved", ["interval"], None) for name in OBLIGATIONS]


def modules_loaded_by(*arguments):
    script = "import sys; from ddcbc_verify.cli import main; print(main(sys.argv[1:]), *sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    code, *modules = done.stderr.splitlines()[-1].split()
    assert code == "0"
    return modules


def test_a_case_that_one_ellipsoid_proves_loads_little_of_scipy(case, tmp_path):
    heavy = {"scipy.optimize", "scipy.integrate", "scipy.special", "scipy.spatial", "scipy.signal", "cvxpy", "sympy"}
    other_methods = {"ddcbc_verify.prover.pieces", "ddcbc_verify.prover.refutations.runs", "multiprocessing"}
    assert not (heavy | other_methods) & set(modules_loaded_by("run", case, "-o", tmp_path))


def test_an_audit_loads_no_numerical_library_and_no_search(certificate):
    modules = modules_loaded_by("audit", certificate)
    assert not {"numpy", "scipy", "cvxpy", "clarabel", "sympy", "yaml", "z3", "matplotlib"} & set(modules)
    ours = {name.split(".")[1] for name in modules if name.startswith("ddcbc_verify.")}
    assert ours == {"api", "certificate", "checker", "cli", "core", "outputs", "batch", "verification"}


def test_a_changed_byte_is_untrusted_before_it_is_parsed(certificate):
    edit(certificate, '"claim": {', '"claim": [')
    answer = cli("audit", certificate)
    assert answer.code == 4
    assert "the signature does not match" in answer.out


def test_a_strangers_key_names_no_one_and_fails_a_list(case, signers):
    certificate = certify(case, key=None)
    assert cli("audit", certificate, "--json").json["signer"] is None
    answer = cli("audit", certificate, "--signers", signers, "--json")
    assert (answer.code, answer.json["horizon"]) == (4, None)
    assert "not among the allowed signers" in answer.json["message"]


def test_a_missing_signature_is_reported_and_fails_any_list(certificate):
    answer = cli("audit", unsigned(certificate))
    assert (answer.code, "Not signed" in answer.out) == (0, True)
    Path("nobody").write_text("")
    answer = cli("audit", certificate, "--signers", "nobody")
    assert (answer.code, "is not signed" in answer.out) == (4, True)


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, os.mkfifo, lambda path: path.symlink_to("nowhere")])
def test_an_unreadable_signature_is_not_a_missing_one(certificate, make):
    make(Path(f"{unsigned(certificate)}.sig"))
    assert cli("audit", certificate).code == 4


def test_a_stored_verdict_counts_for_nothing(certificate):
    edit(unsigned(certificate), '"eta": "0.26"', '"eta": "0.25"')
    edit(certificate, '"provenance": {', '"provenance": {"verdict": "proved",')
    answer = cli("audit", certificate, "--json")
    assert (answer.code, answer.json["horizon"]) == (3, None)
    assert answer.json["message"].startswith("initial: B reaches 0.26")


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("x: [-2, 2]", "x: [-1.9, 2]", "sets.state: x was [-2, 2] and is now [-1.9, 2]"),
        ("u: [-2, 2]", "u: [-2, 2], where: [2*u <= 3]", "sets.input: u was [-2, 2] and is now [-2, 1.5]"),
        ("{x: [1.5, 2]}", "{x: [1.5, 2], where: [x + u <= 3]}", "sets.unsafe: in set 1, added x + u <= 3"),
        (", u: [-0.1, 0.1]", "", "sets.initial: u was [-0.1, 0.1] and is now left out"),
        ("[1.5, 2]", "[1.4, 2]", "sets.unsafe: in set 1, x was [1.5, 2] and is now [1.4, 2]"),
        ("- {x: [1.5, 2]}", "- {x: [-2, -1.5]}\n    - {x: [1.5, 2]}", "sets.unsafe: added set 1"),
        ("- {x: [1.5, 2]}", "[]", "sets.unsafe: removed what was set 1"),
        ("dictionary: []", "dictionary: [sin(x)]", "dictionary: added 'sin(x)'"),
        ("0.01", "0.02", "noise: x was 0.01 and is now 0.02"),
        ("sets:", "model: {x: 0.5*x + 0.25*u}\nsets:", "model: added"),
        ("x", "X", "states: added 'X', removed 'x'"),
    ],
)
def test_a_changed_case_is_untrusted_and_the_change_is_told(certificate, case, old, new, told):
    edit(case, old, new)
    answer = cli("audit", certificate, "--case", case, "--json")
    assert answer.code == 4
    assert told in answer.json["message"]


@pytest.mark.parametrize(
    ("log", "told"),
    [(LOG.replace("0.13", "0.131"), "log: its values differ"), (LOG + "3,0.065,0\n", "had 4 steps and now has 5")],
)
def test_a_changed_log_is_untrusted_even_in_a_step_that_the_proof_does_not_use(certificate, case, log, told):
    answer = cli("audit", certificate, "--case", write_case(case, log=log))
    assert (answer.code, told in answer.out) == (4, True)


def test_spelling_comments_key_order_and_line_ends_are_no_change(certificate, case):
    head, sets = CASE.split("sets:")
    text = f"# reviewed\nsets:{sets}{head}".replace("0.01", "1e-2").replace("[1.5, 2]", "[3/2, 2.0]")
    write_case(case, text.replace("\n", "\r\n"), LOG.replace(",", ";").replace("0.5", "0.500"))
    assert cli("audit", certificate, "--case", case).code == 0


@pytest.mark.parametrize("successor", ["0.7551", "0.75500000000000000001"])
def test_a_sample_that_is_not_in_the_log_is_caught_though_the_digest_is_right(case, key, successor):
    certificate = certify(case, key, changed(noisy_data(), "problem.data.samples.2.successor", (Fraction(successor),)))
    answer = cli("audit", certificate, "--case", case)
    assert (answer.code, "samples[2] is not a step of the log" in answer.out) == (4, True)


def test_samples_picked_from_a_log_that_no_plant_explains_are_caught(key):
    case = write_case("plant.yaml", log=LOG.replace("0.13", "0.9"))
    answer = cli("audit", certify(case, key), "--case", case)
    assert (answer.code, "does not explain the step at log.csv, line 7" in answer.out) == (4, True)


@pytest.mark.parametrize(("required", "code"), [("7", 0), ("8", 3), ("infinite", 3)])
def test_the_required_horizon_is_enforced(case, key, required, code):
    certificate = certify(case, key, finite_horizon())
    answer = cli("audit", certificate, "--case", write_case(case, f"{CASE}require: {{horizon: {required}}}"), "--json")
    assert (answer.code, answer.json["horizon"]) == (code, 7)


class TestPairing:
    @pytest.fixture(autouse=True)
    def _second_plant(self, certificate, key):
        certify(write_case("cases/deep/other.yaml", log=LOG.replace("0.13", "0.125")), key)

    def verdicts(self, *flags):
        return {line["name"]: line["verdict"] for line in cli("audit", "certificates", "--json", *flags).lines}

    def test_each_certificate_meets_the_case_of_its_name(self):
        both = {"other": "proved", "plant": "proved"}
        assert self.verdicts("--case", "cases", "--jobs", "2") == both
        assert self.verdicts("--case", "cases/plant.yaml", "--case", "cases/deep/other.yaml") == both

    def test_a_name_key_counts_and_not_the_cases_file_name(self, case):
        case.rename("cases/renamed.yml").write_text(f"name: plant\n{CASE}")
        assert self.verdicts("--case", "cases")["plant"] == "proved"

    def test_one_case_file_binds_every_certificate(self, case):
        assert self.verdicts("--case", case) == {"other": "untrusted", "plant": "proved"}

    def test_a_certificate_without_a_case_is_untrusted(self):
        assert self.verdicts("--case", "cases/deep") == {"other": "proved", "plant": "untrusted"}

    def test_a_copy_of_another_cases_certificate_does_not_pass(self):
        for suffix in ("json", "json.sig"):
            shutil.copy(f"certificates/other.cert.{suffix}", f"certificates/plant.cert.{suffix}")
        assert cli("audit", "certificates", "--case", "cases").code == 4

    def test_a_case_without_a_certificate_is_noticed_or_fails(self):
        write_case("cases/new.yaml")
        assert "No certificate was given for new" in cli("audit", "certificates", "--case", "cases").out
        assert self.verdicts("--case", "cases", "--all-cases")["new"] == "untrusted"

    def test_two_cases_of_one_name_and_a_missing_folder_are_invalid(self):
        write_case("cases/other.yaml")
        assert self.verdicts("--case", "cases") == {"other": "invalid", "plant": "proved"}
        assert set(self.verdicts("--case", "casse").values()) == {"invalid"}
