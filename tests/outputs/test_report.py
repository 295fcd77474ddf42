import html
import re
from dataclasses import replace
from fractions import Fraction

import matplotlib
import pytest
from proofs import DIGEST, changed, expressions, finite_horizon, matrix, model_only, off_centre, region, sparse, vector
from sample_results import breach, checked, refuted_step, with_problem

from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Halfspace
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.assumptions import assumptions
from ddcbc_verify.outputs.report import render

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

SIGNED = replace(checked(off_centre()), signature="Signed by engineer@example.org.")
EVERYWHERE = region("* *; * *")
NOWHERE = region("0 1; 0 1", Halfspace(sparse("0:1 1:1"), Fraction(-1)))


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def pictures_of(page):
    return re.findall(r'<figure id="(\w+)"', page)


@pytest.fixture(scope="module")
def page():
    return render(SIGNED, digest="sha256:abc")


def test_the_page_states_the_guarantee_its_assumptions_and_its_source(page):
    for sentence in (wording.guarantee(SIGNED), *assumptions(SIGNED), SIGNED.signature, "sha256:abc", DIGEST):
        assert sentence in text_of(page)
    assert "v⁺ = 1.5 - 0.1*q" in text_of(page)
    assert "Start with v = 2." in text_of(page)


def test_each_obligation_has_its_checkers_and_its_margin(page):
    # By hand: B is 0.36 at the worst corner, and 2, 4 and 3.5 at the nearest limits; c = 0.05; eta = 0.4.
    margins = {"initial": 4, "unsafe": 100, "input": 300, "state": 250, "step": 5, "horizon": 60}
    rows = {text_of(row).split()[0]: text_of(row) for row in re.findall(r"<tr>.*?</tr>", page, re.DOTALL)}
    for name, percent in margins.items():
        assert f"proved interval {percent} %" in rows[name]
    assert "least eigenvalue 0.793" in rows["positive"]


def test_simulations_are_labelled_as_illustration(page):
    assert pictures_of(page) == ["sets", "trajectories", "step", "bound", "filter"]
    assert all("llustration" in figure for figure in re.findall(r"<figure.*?</figure>", page, re.DOTALL))


def test_the_page_refers_to_nothing_but_itself(page):
    assert "://" not in page
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|src="|url\()([^")]*)', page)) <= {f"#{name}" for name in ids}


def test_the_page_is_the_same_whatever_the_users_matplotlib_settings(page):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "svg.fonttype": "path"}):
        assert render(SIGNED, digest="sha256:abc") == page
        assert matplotlib.rcParams["axes.facecolor"] == "black"


def test_user_text_stays_text():
    hostile = "</title><script>alert(1)</script>$\\frac{$ &amp; \"'\u202e\x1b\ud800"
    result = with_problem(refuted_step(), states=("_温度",), inputs=("θ",))
    result = changed(result, "obligations.5.reason", hostile)
    fields = dict.fromkeys(("name", "message", "signature", "method"), hostile)
    result = replace(result, **fields, notices=(hostile,), advice=(hostile,), figures={hostile: hostile})
    page = render(result, digest=hostile).encode().decode()
    assert "<script" not in page
    assert text_of(page).count(wording.visible(hostile)) == 11
    assert re.search(r"<text[^>]*>_温度</text>", page)


def test_a_refutation_gives_the_point_both_sides_and_the_plant():
    text = text_of(render(refuted_step()))
    assert "Nothing is guaranteed" in text
    assert "B⁺ ≥ 0.2665 is above rate·B + c = 0.161 At x = 0.8, u = 0.4 Noise x = 0.01" in text
    assert "A = 0.5 0.25" in text
    assert "refuted – −10.5 %" in text
    assert "proved bound" not in text


def test_a_run_is_shown_where_there_is_no_claim():
    page = render(breach())
    assert pictures_of(page) == ["sets", "trajectories"]
    assert "x5 <= 3 is broken at step 2" in text_of(page)


def test_a_refuted_specification_has_a_point_but_no_sides():
    found = Counterexample(vector("0.5 0"), Fraction(0), Fraction(0))
    overlap = Obligation("unsafe", "refuted", "the initial set meets unsafe set 1", (), found)
    text = text_of(render(Result("plant", "refuted", "", obligations=(overlap,), problem=model_only().problem)))
    assert "Fails the initial set meets unsafe set 1 At x = 0.5, u = 0" in text


def test_a_result_without_a_problem_gives_its_message():
    assert "The log is too short. Record more." in text_of(
        render(Result("plant", "invalid", "The log is too short.\nRecord more."))
    )


@pytest.mark.parametrize(
    ("path", "value", "pictures"),
    [
        ("claim.P", matrix("1 0; 0 -1"), "sets trajectories bound filter"),
        ("claim.P", matrix("1e40 0; 0 1e-40"), "sets trajectories step bound filter"),
        ("claim.P", matrix("1e400 0; 0 1"), ""),
        ("claim.K", matrix("1e200 1e200"), "sets trajectories step bound"),
        ("claim.rate", Fraction(0), "sets trajectories step bound filter"),
        ("claim.horizon", 0, "sets trajectories step bound"),
        ("claim.horizon", 10**15, "sets trajectories step bound filter"),
        ("claim", None, "sets"),
        ("witness", None, "sets bound"),
        ("problem.model", expressions("log(x - 9)"), "sets trajectories bound"),
        ("problem.initial_set", EVERYWHERE, "sets trajectories step bound filter"),
        ("problem.initial_set", NOWHERE, "sets step bound"),
        ("problem.unsafe_sets", (EVERYWHERE, NOWHERE), "sets trajectories step bound filter"),
    ],
)
def test_an_odd_result_gets_the_pictures_that_make_sense(path, value, pictures):
    page = render(changed(checked(finite_horizon()), path, value))
    assert pictures_of(page) == pictures.split()
    assert not re.search(r"\b(nan|inf)\b", page)


def test_a_plant_without_limits_has_no_margin_to_them():
    free = with_problem(checked(model_only()), state_set=EVERYWHERE, input_set=EVERYWHERE, unsafe_sets=())
    assert "least B" not in render(free)
