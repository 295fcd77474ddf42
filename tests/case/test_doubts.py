"""What could be read in two ways is certain, reported or refused."""

from types import SimpleNamespace

import pytest
import sympy
from case_files import CASES, case_from, refused

from ddcbc_verify import check, synthesise
from ddcbc_verify.case import build_case, load_case, load_claim

MISREAD = CASES / "misread"
HEAD = "states: [x, y]\ninputs: [u]\nmodel: [x, y]\n"


def term(text, **keys):
    return build_case(states="x y", model=["x", "y"], dictionary=[text], sets={}, **keys).problem.dictionary[0]


def test_a_raised_power_of_two_digits_is_refuted_as_when_typed(tmp_path):
    typed = case_from(tmp_path, (MISREAD / "superscript.yaml").read_text(encoding="utf-8").replace("²³", "^23"))
    assert load_case(MISREAD / "superscript.yaml").problem == typed.problem
    assert check(MISREAD / "superscript.yaml", MISREAD / "no_control.yaml").verdict == "refuted"


def test_an_input_that_may_start_anywhere_is_refuted():
    case = load_case(MISREAD / "open_input.yaml")
    result = synthesise(case)
    assert (case.problem.free_inputs, result.verdict) == ((), "refuted")
    assert "the initial set goes beyond the limit u" in result.message
    assert check(case, {"K": [-5, -0.5]}).verdict == "refuted"


def test_a_tall_matrix_beside_a_short_vector_is_read_whole():
    log = load_case(MISREAD / "transposed.yaml").log
    assert len(log) == 199
    assert log.successors[:, 0] == pytest.approx(log.points @ [1.1, 0.1])


def test_only_an_open_start_of_an_input_or_a_past_value_is_marked(tmp_path):
    sets = "past: {x: 1}\nsets:\n  input: {u: [~, ~]}\n  initial: {x: [~, ~], u: [~, ~], x(-1): [~, ~], where: u <= 1}"
    problem = case_from(tmp_path, HEAD + sets).problem
    assert (problem.initial_set.unbounded, problem.input_set.unbounded) == ({3}, set())


@pytest.mark.parametrize(
    ("typeset", "typed"),
    [
        ("x²³", "x^23"),
        ("x⁻¹·y", "x^-1*y"),
        ("(x − y)¹⁰ – 2×y⁴", "(x - y)^10 - 2*y^4"),
        ("2·10⁻³⋅x", "2*10^-3*x"),
        ("x²·3", "x^2*3"),
        ("“x\u200b²”", "x^2"),
    ],
)
def test_typeset_text_means_what_it_shows(typeset, typed):
    assert term(typeset) == term(typed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "raised digits") for text in ("x²3", "x².5", "x²e1", "x^2³", "x²^3", "x² ³", "x²⁻¹", "sin²(x)")),
        ("x²·⁵", "expected a number"),
        ("1·5*x", "a decimal point or a product"),
        ("x××2", "two signs of a product"),
        ("2x²", r"a product needs '\*'"),
        ("x’", "unknown name"),
        ("x₁", "write x1"),
        ("½*x", "write a fraction as 1/2"),
        ("１*ｘ", "unknown name"),
        ("|x|", r"write abs\(y\)"),
        ("sign(y)", r"write tanh\(y/0.01\)"),
        *(
            (text, r"write y\(-2\), and give the case 'past: {y: 2}'")
            for text in ("y[k-2]", "y(t - 2)", "y(-2)", "y_{k-2}")
        ),
        ("2*y[k-1]", r"write y\(-1\)$"),
        ("y[k]", "the present value, write y"),
        ("y(k+1)", "lies in the future"),
    ],
)
def test_text_in_doubt_is_refused_with_what_to_write(text, message):
    with refused(message):
        term(text, past={"y": 1})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("dictionary: [y[k-1]]", r"not valid YAML.*write y\(-1\) with 'past: {y: 1}'"),
        ("  initial: {y(-1): 0}", "once the case has 'past: {y: 1}'"),
        ("  initial: {x: +-1}", r"expected \[low, high\]"),
        ("  initial: {x: 0–1}", r"expected \[low, high\]"),
        ("  initial: []", "the list of sets is empty"),
        ("  initial: {x: 1,5}", "decimal point"),
        ("  initial: {u: [~, ~]}\n  input: {u: [-1, 1]}\n  epsilon: [0.1, 0.1]", "clashes with the open range of u"),
        ("  state: {<<: {x: [0, 1]}, <<: {x: [0, 2]}}", "two '<<' keys both give 'x'"),
        ("# a remark\u2028noise: 1", "control character"),
        *((f"noise: {text}", "is not a number") for text in ("1:30", "0x10", "1_000", "1 000", "1’000", "yes", "5%")),
    ],
)
def test_a_file_in_doubt_is_refused(tmp_path, keys, message):
    with refused(message):
        case_from(tmp_path, f"{HEAD}sets:\n  domain: null\n{keys}\n")


@pytest.mark.parametrize(
    ("doubtful", "certain", "notice"),
    [
        ("  unsafe:", "  unsafe: []", "sets.unsafe: has no value"),
        ("  state: {where: x < 1}", "  unsafe: {where: x < 1}", "is read as allowing equality"),
        ("  unsafe: {where: -1 >= x <= 1}", "  unsafe: {where: -1 <= x <= 1}", "all of its comparisons at once"),
        ("dictionary: [x^2^3]", "dictionary: [(x^2)^3, x^(2^3)]", r"a^b^c is read as a^(b^c)"),
        ("synthesis: {confidence: 0.99}", "synthesis: {confidence: 0.01}", "may fail with a chance of 0.01"),
        ("dictionary:\n- x^2\n  - y^2", "dictionary:\n- x^2\n- y^2", "read as the one item 'x^2 - y^2'"),
        ("disturbances: {pi: [0, 1]}", "disturbances: {p: [0, 1]}", "pi is this variable"),
    ],
)
def test_a_reading_that_may_surprise_is_reported(tmp_path, doubtful, certain, notice):
    reported, silent = (case_from(tmp_path, f"{HEAD}sets:\n  domain: ~\n{keys}\n") for keys in (doubtful, certain))
    assert ([notice in text and "plant.yaml, line " in text for text in reported.notices], silent.notices) == (
        [True],
        (),
    )


def test_a_short_gain_and_a_lopsided_barrier_are_reported():
    problem = build_case(states="x", inputs="u", dictionary="x^2", model="u", sets={}).problem
    assert load_claim({"K": [1, 2, 3], "P": [[1, 2], [2, 5]]}, problem).notices == ()
    short, lopsided = load_claim({"K": [1, 2], "P": [[1, 2], [0, 5]]}, problem).notices
    assert (short.startswith("K: has no columns"), lopsided.startswith("P: is not symmetric")) == (True, True)
    with refused(r"K has a row for each input and the columns x, u, x\^2"):
        load_claim({"K": [[1], [2]]}, problem)


def test_a_sympy_symbol_stays_one_name():
    assert term(2 * sympy.Function("y")(-1), past={"y": 1}) == term(2 * sympy.Symbol("y(-1)"), past={"y": 1})
    with refused("the SymPy symbol 'x\\+y' is not an identifier"):
        term(2 * sympy.Symbol("x+y"))


def test_a_labelled_array_such_as_a_pandas_series_goes_by_its_names():
    labelled = {"y": 2, "x": 1}
    series = SimpleNamespace(ndim=1, index=list(labelled), keys=labelled.keys, items=labelled.items)
    assert build_case(states="x y", model=["x", "y"], noise=series, sets={}).problem.noise == (1, 2)
