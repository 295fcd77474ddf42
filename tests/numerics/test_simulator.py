from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import parse_expression, positions_of
from ddcbc_verify.core.pieces import Controller, Memory, Schedule
from ddcbc_verify.core.problem import Disturbance, Past, Problem, Rms
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.evaluate import evaluate_all
from ddcbc_verify.numerics.membership import Pieces
from ddcbc_verify.numerics.sampling import bounding_box, sample
from ddcbc_verify.numerics.simulator import Simulator, plant_trees

X, Y = Poly.variable("x"), Poly.variable("y")
OPEN = (None, None)


def box(names, **bounds):
    return Region(tuple(tuple(map(Fraction, bounds[name])) if name in bounds else OPEN for name in names))


def loop(model, law=(), memory=(), *, extra=(), first=None, delayed=False, period=None, schedule=None, **keys):
    """`model` goes by state, and `extra` names the past values and disturbances. x starts in [1, 2]."""
    inputs = ("u",) * len(law)
    names = (*model, *inputs, *extra)
    known = positions_of((*names, *(name for name, _ in memory)))
    keys = {"noise": (0,) * len(model), "initial_set": box(names, x=(1, 2)), "state_set": box(names)} | keys
    trees = tuple(parse_expression(text, known) for text in model.values())
    problem = Problem(tuple(model), inputs, (), input_set=box(names), unsafe_sets=(), data=None, model=trees, **keys)
    cells = tuple(Memory(name, Fraction(0), parse_expression(text, known)) for name, text in memory)
    laws = tuple(parse_expression(text, known) for text in law)
    controller = Controller(laws, (0,) * len(law), cells, first, delayed)
    return Simulator(problem, controller, plant_trees(problem), period, schedule)


def random():
    return np.random.default_rng(1)


def test_functions_agree_with_one_expression_at_a_time():
    texts = ["2*sin(x) + 3*(y - 2*x)", "sin(y) - 4", "x/x", "log(x) + y^2", "max(x, 0.5*y, 2)*pi", "x^y", "7", "pi"]
    expressions = [parse_expression(text, "xy") for text in texts]
    points = np.vstack([random().normal(size=(20, 2)), [0, 1]])
    np.testing.assert_allclose(Functions(e.tree for e in expressions)(points), evaluate_all(expressions, points))


@pytest.mark.parametrize(
    ("timing", "inputs"),
    [({}, [-1, 0, 0]), ({"first": (3,)}, [3, -4, 0]), ({"first": (3,), "delayed": True}, [3, -1, -4])],
)
def test_the_timing_of_the_law(timing, inputs):
    runs = loop({"x": "x + u"}, ["-x"], **timing).run(np.array([[1.0]]), 2)
    assert runs.points[0, :, 1].tolist() == inputs


def test_memory_is_updated_with_the_present_input():
    runs = loop({"x": "x"}, ["x + m"], [("m", "m + u")]).run(np.array([[1.0]]), 3)
    assert runs.points[0, :, 1:].tolist() == [[1, 0], [2, 1], [4, 3], [8, 7]]


def test_past_values_start_at_rest_unless_the_set_bounds_them():
    past, extra = (Past(0, 1), Past(0, 2), Past(1, 1)), ("x(-1)", "x(-2)", "u(-1)")
    start = box(("x", "u", *extra), **{"x": (1, 1), "u": (9, 9), "x(-2)": (5, 5)})
    simulator = loop({"x": "x(-2) + u(-1)"}, ["2*x(-1)"], extra=extra, past=past, initial_set=start)
    assert simulator.run(simulator.starts(1, random()), 1).points[0].tolist() == [[1, 2, 1, 5, 2], [7, 2, 1, 1, 2]]


def test_the_controller_knows_what_it_commanded_and_not_what_was_applied():
    simulator = loop({"x": "u"}, ["1"], [("m", "u")], tolerance=(Fraction(1, 4),))
    assert simulator.run(np.array([[0.0]]), 1, slips=1).points[0, 1].tolist() == [1.25, 1.25, 1]


def test_noise_under_rms_may_burst_and_keeps_its_running_bound():
    simulator = loop({"x": "0"}, rms=(Rms(1, 1, 9),))
    np.testing.assert_allclose(simulator.run(np.zeros((1, 1)), 3, noise=1).noises[0, :, 0], [3, 1, 1])
    energies = simulator.run(np.zeros((5, 1)), 200, noise=random()).points[..., simulator.names.index("energy[x]")]
    assert 0.9 < energies.max() <= 1


def test_disturbances_fill_their_range_and_can_be_chosen_for_each_step():
    simulator = loop({"x": "d"}, extra=("d",), disturbances=(Disturbance("d", 2, 10),))
    runs = simulator.run(np.zeros((1, 1)), 3, disturbances=lambda step, points: step - 1)
    assert runs.points[0, :, 0].tolist() == [0, 2, 6, 10]


def test_a_run_ends_where_it_leaves_the_domain():
    runs = loop({"x": "2*x"}, domain=box("x", x=(0, 3)), state_set=box("x", x=(0, 3.5))).run(np.ones((1, 1)), 4)
    np.testing.assert_array_equal(runs.points[0, :, 0], [1, 2, 4, np.nan, np.nan])
    assert runs.ended[0].tolist() == [False, False, True, True, True]
    assert runs.safe.all()


def test_a_held_input_moves_the_state_between_the_samples():
    simulator = loop({"x": "u"}, ["-x"], continuous=True, period=0.5, schedule=Schedule(1, -1, 0))
    runs = simulator.run(np.ones((1, 1)), 2, between=2)
    expected = [[1, 0.75, 0.5, 0.375, 0.25], [-1, -1, -0.5, -0.5, -0.25], np.exp(-runs.times), [0, 0.5, 0, 0.5, 0]]
    assert simulator.names == ("x", "u", "[level]", "[clock]")
    np.testing.assert_allclose(runs.points[0].T, expected)


def test_a_stiff_plant_is_followed():
    runs = loop({"x": "-x + y", "y": "x - 1000000*y"}, continuous=True, period=1).run(np.eye(2), 2)
    np.testing.assert_allclose(runs.points[:, 2], expm(2 * np.array([[-1, 1], [1, -1e6]])), atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("model", "starts", "end"), [("x^2", [2, -1], -0.5), ("-1 + 0*sqrt(x)", [0.5, 3], 2)])
def test_a_run_that_escapes_or_is_undefined_spares_the_others(model, starts, end):
    runs = loop({"x": model}, continuous=True, period=1).run(np.array([starts], float).T, 1)
    np.testing.assert_allclose(runs.points[:, 1, 0], [np.nan, end], rtol=1e-5)
    assert runs.safe[:, 1].tolist() == [False, True]


def test_a_network_is_run_without_anything_dense():
    simulator = loop({f"x{i}": f"0.5*x{i} + {i}*sin(x{(i + 1) % 2000})" for i in range(2000)})
    point = simulator.run(np.ones((1, 2000)), 1).points[0, 1]
    np.testing.assert_allclose(point, 0.5 + np.arange(2000) * np.sin(1))


@pytest.mark.parametrize(
    ("region", "low", "high"),
    [
        (Region((OPEN, OPEN), curved=((X - 70) * (X - 70) + Y * Y - Fraction(1, 4),)), [69.5, -0.5], [70.5, 0.5]),
        (Region((OPEN, OPEN), curved=(X * X + Y * Y - 4, -X * X - Y * Y + 1)), [-2, -2], [2, 2]),
        (Region(((0, None), (0, None)), (Halfspace(((0, 1), (1, 1)), 1),)), [0, 0], [1, 1]),
    ],
)
def test_samples_lie_in_their_set_and_the_first_half_on_its_border(region, low, high):
    points = sample(region, "xy", 200, random())
    values = Pieces([region.constraints("xy")], "xy").barrier(points)
    assert values.max() <= 0
    assert values[:100].min() > -1e-5 > np.median(values[100:])
    np.testing.assert_allclose(bounding_box(region, "xy"), [low, high], atol=0.02)


def test_every_corner_of_a_box_comes_first_and_an_empty_set_has_no_sample():
    square = box("xy", x=(0, 1), y=(2, 3))
    assert sample(square, "xy", 8, random())[:4].tolist() == [[0, 2], [0, 3], [1, 2], [1, 3]]
    assert sample(replace(square, curved=(X * X + Y * Y - 1,)), "xy", 8, random()) is None


def test_starts_come_from_each_initial_set():
    simulator = loop({"x": "x"}, further_initial_sets=(box("x", x=(5, 6)),))
    assert simulator.starts(8, random())[:4, 0].tolist() == [1, 5, 2, 6]
