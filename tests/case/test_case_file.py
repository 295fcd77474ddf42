import contextlib
import json
import random
import subprocess
import sys
from fractions import Fraction

import pytest
import yaml
from case_files import CASE, CASES, SHARED, case_from, needs_shared, refused

from ddcbc_verify.case import case_name, load_case
from ddcbc_verify.core.errors import InvalidInput


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dictionary", "dictonary", r"line 3, column 1: unknown key 'dictonary'; did you mean 'dictionary'\?"),
        ("  initial", "  intial", r"line 11, column 3: sets: unknown key 'intial'; did you mean 'initial'\?"),
        ("inputs: [u]", "inputs: [u]\ninputs: [u]", "line 3.*duplicate key 'inputs'"),
        ("v: [-3, 3]", "x: [-3, 3]", "line 9.*duplicate name 'x'"),
        ("inputs: [u]\n", "", "unknown name 'u'"),
        ("states: [x, v]\n", "", "the key 'states' is missing"),
        ("[-2, 2]", "[2, -2]", r"line 9, column 14: sets.state.x: the bounds \[2, -2\] are reversed"),
        ("[-2, 2]", "[-2,5, 2,5]", "decimal point, not a comma"),
        ("[-2, 2]", "[-pi, pi]", "no exact decimal value"),
        ("[-2, 2]", "[.nan, 2]", "'.nan' is not a number"),
        ("[-2, 2]", "[-2, 1_0]", "'1_0' is not a number"),
        ("[-2, 2]", "[-2, 1e999999999]", "exponent.*beyond the limit"),
        ("[-2, 2]", "[-2, 1e200]", "beyond the limits"),
        ("[-5, 5]", "5", r"sets.input.u: expected \[low, high\], not '5'"),
        ("x: [-0.1, 0.1]", "x: 0-1", r"expected \[low, high\], not '0-1'"),
        ("{u: [-5, 5]}", "{U: [-5, 5]}", r"unknown name 'U'; did you mean 'u'\?"),
        ("{u: [-5, 5]}", "{x: [-5, 5]}", "x is not one of the inputs"),
        ("{u: [-5, 5]}", "{u:[-5, 5], u:5}", "put a space after ':'|not valid YAML"),
        ("- sin(x)", "- sin(y)", "line 4.*column 5: unknown name 'y'"),
        ("- sin(x)", "- __import__('os')", "unknown name '__import__'"),
        ("- sin(x)", "- !!python/name:os.getcwd x", "the tag .* is not supported"),
        ("[x, v]", "[x, sin]", "line 1.*'sin' is a function"),
        ("inputs: [u]", "inputs: [x]", "line 2.*'x' names two variables"),
        ("  x: x + 0.1*v\n", "", "model: the state x is missing"),
        ("  input:", "\tinput:", "line 10.*indent with spaces, not tabs"),
        ("[x, v]", "[x, v", "not valid YAML"),
        ("[x, v]", "[" * 50 + "]" * 50, "nested deeper than the limit"),
        ("[x, v]", "[x, v\x07]", "line 1: holds the control character"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    assert old in CASE
    with refused(f"plant.yaml.*(?:{message})"):
        case_from(tmp_path, CASE.replace(old, new))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("noise: -1", "cannot be negative"),
        ("noise: 0,5", "write a decimal point"),
        ("noise: [1, 2, 3]", "each of the 2 states, not 3"),
        ("name: ../elsewhere", "cannot name the certificate's file"),
        ("require: {horizon: forever}", "a number of steps or 'infinite'"),
        ("require: {horizon: 1.5}", "expected a whole number"),
        ("synthesis: {method: lim}", "'lim' is not one of invariant, lmi"),
        ("synthesis: {varpi: 0}", "expected a positive number"),
        ("synthesis: {violation: 1}", "strictly between 0 and 1"),
        ("data: {file: a.csv, simulate: {}}", "exactly one source"),
        ("data: {simulate: {}, every: 2}", "data.every: applies to a 'file'"),
        ("data: {file: []}", "the list of logs is empty"),
        ("data: plant.yml", r"no such file; did you mean 'plant.yaml'\?"),
        ("data: .", "is a folder"),
        ("  unsafe: [{}]", "is the whole space"),
        ("---\nname: other", "a second document"),
    ],
)
def test_a_bad_optional_key_is_refused(tmp_path, extra, message):
    with refused(message):
        case_from(tmp_path, CASE + extra)


def test_aliases_cannot_blow_up_a_small_file(tmp_path):
    levels = "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 10)}]\n" for k in range(9))
    with refused("more values than the limit"):
        case_from(tmp_path, "a0: &a0 1\n" + levels)


@pytest.mark.parametrize(
    "saved",
    [
        CASE.encode("utf-8-sig"),
        CASE.encode("utf-16"),
        CASE.encode("utf-16-le"),
        ("# 20 °C\n" + CASE).encode("cp1252"),
        CASE.replace("\n", "  \r\n"),
        CASE.replace("\n", "\r"),
        CASE.replace("\n  ", "\n\t"),
        CASE.replace(" ", "\u00a0"),
        CASE.replace("[-", "[−").replace("*", "·"),
        CASE.replace("states: [x, v]", "States: x, v"),
        CASE.replace("[-2, 2]", "['-2', 4/2]"),
        CASE.replace("x: [-0.1, 0.1], v: [-0.1, 0.1]", "x: &small [-1e-1, .1], v: *small"),
        f"```yaml\n{CASE}```\n",
        json.dumps(yaml.safe_load(CASE), indent="\t"),
    ],
    ids=lambda _: "",
)
def test_the_way_a_case_was_saved_changes_nothing(tmp_path, saved):
    case = case_from(tmp_path, saved)
    assert (case.problem, case.notices) == (case_from(tmp_path, CASE).problem, ())


def test_a_guessed_code_page_is_reported_where_it_matters(tmp_path):
    case = case_from(tmp_path, (CASE + "name: Kühler").encode("cp1252"))
    assert case.name == "Kühler"
    assert "was read as cp1252" in case.notices[0]


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    assert case_from(tmp_path, (CASE + "name: Kühler θ\n").encode() + b"# \xff").name == "Kühler θ"


@pytest.mark.parametrize("name", ["E", "I", "S", "lambda", "θ", "on", "no", "y", "pi"])
def test_any_identifier_names_a_state(tmp_path, name):
    problem = case_from(tmp_path, CASE.replace("x", name)).problem
    assert problem.states == (name, "v")
    assert problem.dictionary[0].variables == (0,)


def test_numbers_mean_the_decimal_as_written(tmp_path):
    case = case_from(tmp_path, CASE + "noise: {v: 1e-3, x: 0.10000000000000000001}")
    assert case.problem.noise == (Fraction(10**19 + 1, 10**20), Fraction(1, 1000))


def test_a_comma_inside_a_call_does_not_end_a_term(tmp_path):
    case = case_from(tmp_path, CASE.replace("\n  - sin(x)", " [max(x, 0, v), 1]"))
    assert [term.text for term in case.problem.dictionary] == ["max(x, 0, v)", "1"]


def test_defaults_and_overrides(tmp_path):
    plain = case_from(tmp_path, CASE)
    assert (plain.name, plain.required_horizon, plain.settings.method, plain.log) == ("plant", 1, "invariant", None)
    text = CASE + "require: {horizon: infinite}\nsynthesis: {method: lmi, confidence: 0.999}"
    case = case_from(tmp_path, text, method="scenario-grid")
    assert (case.required_horizon, case.settings.method) == ("infinite", "scenario-grid")
    assert case.settings.confidence == Fraction(1, 1000)


def test_a_damaged_case_is_read_or_refused_but_never_crashes(tmp_path):
    chance, read = random.Random(0), 0
    text = CASE + "  unsafe: [{where: ['x + v >= 4']}]\n  epsilon: [0.1, 0.9]\nnoise: 0.1\nrequire: {horizon: 5}\n"
    scraps = [*"[]{}:,-&*!|>'\"#?%@ \n\t", "", "null", "<<: ", "1e400", "\\ud800", "inf", "/0"]
    for _ in range(600):
        at = chance.randrange(len(text))
        with contextlib.suppress(InvalidInput):
            case_from(tmp_path, text[:at] + chance.choice(scraps) + text[at + chance.choice([0, 1, 1, 6]) :])
            read += 1
    assert 10 < read < 500


def test_a_csv_case_needs_no_heavy_import():
    script = (
        "import sys; from ddcbc_verify.case import load_case; load_case(sys.argv[1]);"
        "print(sorted({'scipy', 'sympy', 'openpyxl', 'cvxpy', 'flint', 'numpy.random'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script, CASES / "oscillator.yaml"], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


@pytest.mark.parametrize(("name", "steps"), [("oscillator", 11), ("five_oscillators", 100)])
def test_the_case_studies_keep_every_step(name, steps):
    case = load_case(CASES / f"{name}.yaml")
    assert (len(case.log), case.notices, case.noise_from_rounding) == (steps, (), True)
    assert max(case.problem.noise) < 1e-12


@needs_shared
@pytest.mark.parametrize(("name", "steps"), [("motor", 511), ("tanks", 499), ("refuse/idle_heater", 900)])
def test_the_measured_logs_keep_every_step(name, steps):
    case = load_case(SHARED / "cases" / f"{name}.yaml")
    assert (len(case.log), case.notices) == (steps, ())


@pytest.mark.parametrize(
    ("text", "name"),
    [(CASE, "plant"), ("name: rig\nbad: 1", "rig"), ("name: ../rig", "plant"), ("[", "plant"), ("K: [1]", None)],
)
def test_a_name_is_found_without_loading_the_case(tmp_path, text, name):
    (tmp_path / "plant.yaml").write_text(text)
    assert case_name(tmp_path / "plant.yaml") == name
