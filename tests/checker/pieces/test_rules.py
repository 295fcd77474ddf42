"""Each rule of a derivation, on a scope written by hand: just true, and just false."""

from fractions import Fraction

import pytest

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.pieces.rules import MAX_DEPTH, Deriving
from ddcbc_verify.checker.pieces.scope import Fact, Scope, exactly
from ddcbc_verify.checker.pieces.tasks import Task
from ddcbc_verify.checker.rejection import Rejected, fraction, rational
from ddcbc_verify.core.derivations import Branch, Conclude, Contradiction, Cut, Derivation, Linearise, Loosen, Product
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.witness import Envelope

NAMES = ("x", "y", "w")
SPELT = {"t": "term[0]", "r": "r[0]"}
F = Fraction


def poly(text):
    """`t` is the first term, and `r` its residual."""
    tree = parse_expression(text, (*NAMES, *SPELT)).tree
    return Scope((*NAMES, *SPELT.values()), (), Budget()).compile(tree).converted(fraction)


def fact(text):
    form, relation = text.removesuffix(" 0").rsplit(" ", 1)
    return Fact(exactly(poly(form)), relation)


def sums(*products, margin="0", corners=()):
    """Each product is "weight fact fact | factor"."""
    parts = []
    for text in products:
        (weight, *facts), factor = text.partition("|")[0].split(), text.partition("|")[2]
        parts.append(Product(F(weight), tuple(facts), poly(factor) if factor else None))
    return Contradiction(tuple(parts), F(margin), corners)


def follows(facts, breaches, rules, terms=(), trees=(), flow=None, bound=None):
    """`breaches` lists, for each target, its one breach. `bound` is (constant, gain) for |w| ≤ constant + gain·|x|."""

    def setting(scope):
        for k, text in enumerate(facts):
            scope.assume(f"f{k}", fact(text))
        if bound:
            scope.bound("w", rational(F(bound[0])), [(rational(F(bound[1])), exactly(poly("x")))])

    trees = [parse_expression(text, NAMES).tree for text in trees]
    task = Task("t", NAMES, trees, [setting], range(len(breaches)), lambda k: [(fact(breaches[k]),)], 0, flow)
    try:
        Deriving(
            task, Derivation(tuple(parse_expression(text, NAMES) for text in terms), tuple(rules)), Budget(), set()
        )
    except Rejected:
        return False
    return True


def refutes(facts, breach, *rules, **more):
    return follows(facts, [breach], [Conclude(0, {0: rules})], **more)


UNIT = ["1 - x >= 0", "1 + x >= 0"]
SQUARE = [*UNIT, "1 - y >= 0", "1 + y >= 0"]


@pytest.mark.parametrize(
    ("breach", "expected"),
    [
        ("x + y - 2 > 0", True),
        ("x + y - 2 >= 0", False),
        ("x + y - 2.000001 >= 0", True),
        ("x + y - 1.999999 > 0", False),
        ("x*y + 1.000001 = 0", True),
        ("x*y + 1 = 0", False),
        ("-w^2 - 0.000001 >= 0", True),
        ("-w^2 >= 0", False),
        ("-w^2*x - 1 >= 0", False),
        ("w - 1e300 > 0", False),
    ],
)
def test_ranges_alone(breach, expected):
    assert follows(SQUARE, [breach], [Conclude()]) == expected


@pytest.mark.parametrize(
    ("breach", "rule", "expected"),
    [
        ("x - y > 0", sums("1 f0", "1 breach[0]"), True),
        ("x - y >= 0", sums("1 f0", "1 breach[0]"), False),
        ("x - y - 0.1 >= 0", sums("1 f0", "1 breach[0]", margin="0.1"), True),
        ("x - y - 0.1 >= 0", sums("1 f0", "1 breach[0]", margin="0.1000001"), False),
        ("x - y + 0.1 > 0", sums("1 f0", "1 breach[0]", margin="-0.1"), False),
        ("x - y > 0", sums("1 f0", "1.000001 breach[0]"), False),
        ("y - x > 0", sums("-1 f0", "1 breach[0]"), False),
        ("y - x > 0", sums("0 breach[0]"), False),
        ("y - x > 0", sums("1 breach[0] | 0*x"), False),
        ("y - x > 0", sums(), False),
        ("x - y > 0", sums("1 f1", "1 breach[0]"), False),
        ("x - y > 0", sums("1 f0", "1 breach[0]", "1 high[x]"), False),
    ],
)
def test_a_sum_of_linear_facts(breach, rule, expected):
    assert refutes(["y - x >= 0"], breach, rule) == expected


@pytest.mark.parametrize(("edge", "expected"), [("2", True), ("1.999999", False)])
def test_a_semidefinite_remainder(edge, expected):
    assert refutes(["2 - x^2 - y^2 >= 0"], f"x + y - {edge} > 0", sums("1 breach[0]", "0.5 f0")) == expected


@pytest.mark.parametrize(("relation", "expected"), [("=", True), (">=", False)])
def test_only_an_equality_takes_any_multiplier(relation, expected):
    rule = sums("1 breach[0]", "-1 f0 | x + y")
    assert refutes([f"x - y {relation} 0"], "x^2 - y^2 > 0", rule) == expected


@pytest.mark.parametrize(("level", "expected"), [("0", True), ("0.000001", False)])
def test_a_factor_is_squared(level, expected):
    assert refutes([], f"{level} - (x^2 - y)^2 > 0", sums("1 breach[0]", "1 | x^2 - y")) == expected


@pytest.mark.parametrize(
    ("breach", "corners", "expected"),
    [
        ("x^2 + x*y + y^2 - x - 4 > 0", ("x", "y"), True),
        ("x^2 + x*y + y^2 - x - 3.999999 > 0", ("x", "y"), False),
        ("0.5 - x^2 > 0", ("x",), False),
        ("x - x^3 > 0", ("x",), False),
        ("w - 1 > 0", ("w",), False),
    ],
)
def test_corners_need_a_concave_remainder(breach, corners, expected):
    assert refutes(SQUARE, breach, sums("1 breach[0]", corners=corners)) == expected


@pytest.mark.parametrize(("at", "expected"), [("0", True), ("0.000001", False), ("-0.000001", False)])
def test_a_cut_leaves_no_gap(at, expected):
    assert follows(UNIT, ["-x > 0", "x > 0"], [Cut(poly(f"x - {at}")), Conclude(0), Conclude(1)]) == expected


@pytest.mark.parametrize(
    "rules",
    [
        [],
        [Cut(poly("x")), Conclude()],
        [Conclude(), Conclude()],
        [Conclude(1)],
        [Conclude(-1)],
        [Conclude(0, {1: ()})],
        [Conclude(0, {0: ()})],
        [Conclude(0, {0: (Conclude(),)})],
        [Branch(0), Conclude()],
        [*[Cut(poly("x"))] * (MAX_DEPTH + 1), *[Conclude()] * (MAX_DEPTH + 2)],
    ],
)
def test_a_tree_must_be_whole(rules):
    assert follows(UNIT, ["x - 1 > 0"], [Conclude()])
    assert not follows(UNIT, ["x - 1 > 0"], rules)


def test_what_one_side_of_a_cut_learns_is_forgotten_on_the_other():
    assert not follows(UNIT, ["-x > 0"], [Cut(poly("x")), Conclude(), Conclude()])


@pytest.mark.parametrize(
    ("term", "breach", "expected"),
    [
        ("abs(x)", "t - 1 > 0", True),
        ("abs(x)", "t - 0.999999 > 0", False),
        ("max(x, y/2)", "t - 1 > 0", True),
        ("max(y/2, x)", "t - 0.999999 > 0", False),
        ("min(x, 2*y)", "-t - 2 > 0", True),
        ("min(x, 2*y)", "-t - 1.999999 > 0", False),
        ("sin(x)", "t - 1 > 0", False),
    ],
)
def test_a_branch_covers_every_argument(term, breach, expected):
    assert follows(SQUARE, [breach], [Branch(0), Conclude(), Conclude()], [term]) == expected


@pytest.mark.parametrize(
    ("term", "breach", "rule", "expected"),
    [
        ("max(x, y)", "x - t > 0", sums("1 breach[0]", "1 gap[0,0]"), True),
        ("min(x, y)", "x - t > 0", sums("1 breach[0]", "1 gap[0,0]"), False),
        ("min(x, y)", "t - y > 0", sums("1 breach[0]", "1 gap[0,1]"), True),
        ("abs(x)", "t^2 - x^2 > 0", sums("1 breach[0]", "-1 term[0]"), True),
        ("max(x, -x, y)", "t^2 - x^2 > 0", sums("1 breach[0]", "-1 term[0]"), False),
        ("x*y", "t - x*y > 0", sums("1 breach[0]", "-1 term[0]"), True),
        ("x*y", "t + x*y > 0", sums("1 breach[0]", "-1 term[0]"), False),
    ],
)
def test_the_facts_of_a_term(term, breach, rule, expected):
    assert refutes([], breach, rule, terms=[term]) == expected


def plane(radius, low="-1", high="1", offset="0", slope="1", sector="0"):
    return Linearise(0, ((F(low), F(high)),), (F(0),), Envelope(F(offset), (F(slope),), F(radius), (F(sector),)))


@pytest.mark.parametrize(
    ("rule", "top", "expected"),
    [
        (plane("0.1586"), "1.1586", True),
        (plane("0.1586"), "1.1585", False),
        (plane("0.1585"), "1.1586", False),
        (plane("0.1586", low="-0.999"), "1.1586", False),
        (plane("0.1586", high="0.999"), "1.1586", False),
        (plane("0.1586", low="1", high="-1"), "1.1586", False),
    ],
)
def test_an_envelope_holds_on_a_box_that_holds_the_cell(rule, top, expected):
    assert follows(UNIT, [f"t - {top} > 0"], [rule, Conclude()], ["sin(x)"]) == expected


def test_a_term_gets_one_envelope_on_a_path():
    assert not follows(UNIT, ["t - 2 > 0"], [plane("0.2"), plane("0.3"), Conclude()], ["sin(x)"])


def test_a_residual_cannot_be_cut_before_it_has_a_value():
    """Otherwise each side could choose an envelope whose true residual has the other sign, and find itself empty."""
    above, below = plane("3", offset="1.5", slope="0"), plane("3", offset="-1.5", slope="0")
    positive, negative = sums("1 cut[0]", "1 f2", "1 high[x]"), sums("1 cut[0]", "1 f3", "1 low[x]", margin="0.1")
    rules = [Cut(poly("r")), above, positive, below, negative]
    assert not follows([*UNIT, "x - t >= 0", "t - x + 0.1 >= 0"], ["1 > 0"], rules, ["sin(x)"])


@pytest.mark.parametrize(
    ("tree", "rules", "expected"),
    [
        ("sin(x) + y", [Conclude()], True),
        ("0*log(x + 2)", [Conclude()], False),
        ("0*log(x + 2)", [plane("2"), Conclude()], True),
        ("log(x + 2)/y", [plane("2"), Conclude()], False),
    ],
)
def test_what_a_task_uses_must_be_defined(tree, rules, expected):
    assert follows(UNIT, ["x - 1 > 0"], rules, ["log(x + 2)"], [tree]) == expected


@pytest.mark.parametrize(
    ("rule", "expected"),
    [(Loosen("w", F("0.3")), True), (Loosen("w", F("0.299999")), False), (Loosen("x", F("0.3")), False)],
)
def test_a_bound_loosened_to_a_range(rule, expected):
    assert follows(UNIT, ["w - 0.3 > 0"], [rule, Conclude()], bound=("0.1", "0.2")) == expected


@pytest.mark.parametrize(
    ("constant", "weights", "expected"),
    [
        ("1", {0: "2", 1: "2"}, True),
        ("1", {0: "2", 1: "1.999999"}, False),
        ("0.999999", {0: "2", 1: "2"}, False),
        ("1", {1: "2"}, False),
        ("1", {0: "2"}, False),
        ("1", {0: "0.5", 1: "-1"}, False),
    ],
)
def test_a_bound_loosened_to_a_square(constant, weights, expected):
    rule = Loosen("w", F(constant), tuple((k, F(weight)) for k, weight in weights.items()))
    assert refutes([], "w^2 - 2 - 2*x^2 > 0", rule, sums("1 breach[0]", "1 cut[0]"), bound=("1", "1")) == expected


@pytest.mark.parametrize(("cut", "expected"), [("x", True), ("w", False)])
def test_in_a_flow_the_state_alone_picks_the_target(cut, expected):
    rules = [Cut(poly(cut)), Conclude(0), Conclude(1)]
    assert follows(UNIT, ["x - 1 > 0"] * 2, rules, flow=frozenset("xy")) == expected


@pytest.mark.parametrize(
    ("tree", "expected"), [("x^2 + 3*y", True), ("abs(y)*pi", True), ("y^2", False), ("x*y", False), ("exp(y)", False)]
)
def test_a_flow_grows_at_most_linearly(tree, expected):
    assert follows(UNIT, ["x - 1 > 0"], [Conclude()], trees=[tree], flow=frozenset("xy")) == expected
