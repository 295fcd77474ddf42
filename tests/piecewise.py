"""Small claims of pieces, one of each kind, with proofs that the prover finds."""

from fractions import Fraction
from functools import cache

import numpy as np

from ddcbc_verify.case import build_case
from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.pieces.scope import Scope
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.pieces import CLOCK, LEVEL, Controller, Memory, PiecewiseClaim, Schedule, energy
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.pieces import prove
from ddcbc_verify.verification.results import blank_result
from ddcbc_verify.verification.verdicts import judged


def polynomial(problem, text, memory=()):
    """`level`, `clock` and `energy` (of the first state) stand for the proof's own variables."""
    seen, hidden = (*problem.names, *memory), {"level": LEVEL, "clock": CLOCK, "energy": energy(problem.states[0])}
    scope = Scope((*seen, *hidden.values()), (), Budget())
    return scope.compile(parse_expression(text, (*seen, *hidden)).tree).converted(fraction)


def claim_of(problem, pieces, law=(), memory=None, first=None, delayed=False, rounding="1e-5", schedule=None, **rest):
    """Each piece is a list of faces as text. `memory` is name → (start, next), and `schedule` a text of numbers."""
    memory, rounding = memory or {}, Fraction(rounding)
    names = (*problem.names, *memory)
    cells = [
        Memory(name, Fraction(start), parse_expression(text, names), rounding) for name, (start, text) in memory.items()
    ]
    laws = tuple(parse_expression(text, names) for text in law)
    controller = Controller(laws, (rounding,) * len(law), tuple(cells), first and tuple(map(Fraction, first)), delayed)
    faces = tuple(tuple(polynomial(problem, text, memory) for text in piece) for piece in pieces)
    schedule = schedule and Schedule(*(None if text == "-" else Fraction(text) for text in schedule.split()))
    return PiecewiseClaim(controller, faces, schedule=schedule, **rest)


def box(name, half):
    return [f"{name} - {half}", f"-{name} - {half}"]


def _bursty_log():
    random = np.random.default_rng(0)
    u, y = random.uniform(-1, 1, 400), [0.0, 0.0]
    for k in range(1, 399):
        y.append(
            0.9 * y[k]
            - 0.2 * y[k - 1]
            + 0.5 * u[k]
            + 0.1 * u[k - 1]
            + random.normal() * (0.03 if k % 50 == 0 else 0.008)
        )
    return np.column_stack([y, u])


_UNIT = {"x": [-1, 1], "y": [-1, 1]}

# name: (the case's keys, the claim's)
SAMPLES = {
    "reach": (
        {
            "states": ["x", "y"],
            "model": ["x/2", "y/2"],
            "sets": {"state": _UNIT, "initial": {"x": [-0.75, 0.75], "y": [-0.75, 0.75]}},
            "require": {"reach": {"where": ["x^2 + y^2 <= 0.0001"]}},
        },
        {"pieces": [box("x", "level") + box("y", "level")], "schedule": "0.75 0.5 0 - 0.007", "reach": 7},
    ),
    "unbounded": (
        {"states": ["x"], "model": ["x + 1"], "sets": {"initial": {"x": [0, 1]}, "unsafe": [{"x": [None, -1]}]}},
        {"pieces": [["-x"]]},
    ),
    "saturated": (
        {
            "states": ["x"],
            "inputs": ["u"],
            "model": ["1.1*x + 0.1*u"],
            "noise": 0.001,
            "tolerance": {"u": 0.01},
            "data": {"simulate": {"steps": 10, "runs": 3}},
            "sets": {"state": {"x": [-1, 1]}, "input": {"u": [-1, 1]}, "initial": {"x": [-0.9, 0.9]}},
        },
        {
            "law": ["max(-0.99, min(0.99, -4*x))"],
            "pieces": [box("x", 0.92), box("x", 0.92) + box("u", 1) + box("(1.1*x + 0.1*u)", 0.915)],
        },
    ),
    "rms": (
        {
            "states": ["y"],
            "inputs": ["u"],
            "past": {"y": 1, "u": 1},
            "rms": {"log": 0.0105, "running": 0.03, "memory": 5},
            "data": _bursty_log(),
            "sets": {"state": {"y": [-1, 1]}, "input": {"u": [-3, 3]}, "initial": {"y": [-0.1, 0.1]}},
        },
        {
            "law": ["-1.8*y + 0.4*y(-1) - 0.2*u(-1)"],
            "first": ["0"],
            "pieces": [
                ["y^2 + 0.2*y(-1)^2 + 0.05*u(-1)^2 - 10*energy - 0.1"],
                [
                    "y^2 + 0.2*y(-1)^2 + 0.05*u(-1)^2 - 10*energy - 0.1",
                    "y^2 + 0.2*y(-1)^2 + 0.05*u(-1)^2 + u^2 - 0.025",
                ],
            ],
        },
    ),
    "disturbed": (
        {
            "states": ["T"],
            "inputs": ["heat"],
            "disturbances": {"outside": [0, 10]},
            "parameters": {"loss": [0, 1], "gain": [0, None]},
            "equations": {"T": "T + loss*(outside - T) + gain*heat"},
            "noise": 0.01,
            "model": {"T": "T + 0.05*(outside - T) + 1.5*heat"},
            "data": {"simulate": {"steps": 30, "runs": 4}},
            "sets": {"state": {"T": [18, 24]}, "input": {"heat": [0, 1]}, "initial": {"T": [20.5, 21.5]}},
        },
        {"law": ["0.53 - 0.3*(T - 21)"], "pieces": [["(T - 21)^2 - 1"]]},
    ),
    "memory": (
        {
            "states": ["x"],
            "inputs": ["u"],
            "model": ["0.5*x + 0.5*u + 0.1"],
            "sets": {"state": {"x": [-2, 2]}, "input": {"u": [-1, 1]}, "initial": {"x": [-0.5, 0.5]}},
        },
        {
            "law": ["max(-1, min(1, -x - i))"],
            "memory": {"i": (0, "max(-0.5, min(0.5, i + 0.2*x))")},
            "pieces": [["x^2 - 1", *box("i", 0.51)]],
        },
    ),
    "delayed": (
        {
            "states": ["x"],
            "inputs": ["u"],
            "model": ["0.5*x + 0.1*u"],
            "sets": {
                "state": {"x": [-2, 2]},
                "input": {"u": [-2, 2]},
                "initial": [{"x": [-0.5, -0.2], "u": [0, 0.1]}, {"where": ["(x - 0.3)^2 <= 0.01"]}],
            },
        },
        {"law": ["-0.5*x"], "first": ["0"], "delayed": True, "pieces": [["x^2 + u^2 - 1"]]},
    ),
    "nonlinear": (
        {
            "states": ["x", "y"],
            "model": ["0.6*x + 0.3*sin(y)", "0.7*y - 0.2*x^3 + 0.1*x*y"],
            "sets": {"state": {"x": [-2, 2], "y": [-2, 2]}, "initial": {"where": ["x^2 + y^2 <= 1.5"]}},
            "require": {"reach": {"x": [-0.01, 0.01], "y": [-0.01, 0.01]}},
        },
        {"pieces": [["x^2 + y^2 - level"]], "schedule": "1.6 0.8 1e-5 0 9e-5", "reach": 60},
    ),
    "chain": (
        {
            "states": ["x", "y"],
            "model": ["x + 0.3", "0.5*y + 0.1*sqrt(x + 1)"],
            "sets": {
                "domain": {"x": [0, 3], "y": [-2, 2]},
                "initial": {"x": [0, 0.2], "y": [-1, 1]},
                "unsafe": [{"x": [1.5, None], "y": [0.6, None]}, {"where": ["(x - 2)^2 + (y + 1)^2 <= 0.25"]}],
            },
        },
        {
            "pieces": [
                ["x - 0.8", *box("y", 1)],
                ["0.7 - x", "x - 1.4", *box("y", 0.7)],
                ["1.3 - x", "y - 0.55", "-0.3 - y"],
            ],
            "keeps_domain": False,
        },
    ),
    "tiles": (
        {
            "states": ["x", "y"],
            "model": ["0.9*y + 0.05*sin(x)", "-0.7*x"],
            "sets": {"initial": {"x": [-1, 1], "y": [-0.2, 0.2]}, "unsafe": [{"x": [0.5, 1], "y": [0.5, 1]}]},
        },
        {
            "pieces": [
                box("x", 1) + box("y", 0.3),
                ["0.3 - y", "y - 1", *box("x", 0.4)],
                ["y + 0.3", "-1 - y", *box("x", 0.4)],
            ]
        },
    ),
    "finite": (
        {
            "states": ["x"],
            "model": ["1.01*x"],
            "noise": 0.01,
            "sets": {"state": {"x": [-1, 1]}, "initial": {"x": [-0.1, 0.1]}},
        },
        {"pieces": [box("x", "level")], "schedule": "0.1 1.01 0.01 1 -", "horizon": 60},
    ),
    "flow": (
        {
            "time": "continuous",
            "states": ["x", "y"],
            "model": ["y - x^3", "-x - y"],
            "sets": {"initial": {"where": ["x^2 + y^2 <= 4"]}},
            "require": {"reach": {"where": ["x^2 + y^2 <= 0.0009"]}},
        },
        {"pieces": [["x^2 + 0.3*x*y + y^2 - level"]], "schedule": "4.7 -0.1 5e-5 0 7e-4", "reach": Fraction(110)},
    ),
    "squares": (
        {
            "time": "continuous",
            "states": ["x", "y"],
            "model": ["y - x", "-x^3 - y"],
            "noise": 0.01,
            "sets": {"state": {"x": [-1.5, 1.5], "y": [-1.5, 1.5]}, "initial": _UNIT},
        },
        {"pieces": [["x^4 + 2*y^2 - 3.1", *box("x", 2), *box("y", 2)]]},
    ),
    "corner": (
        {
            "time": "continuous",
            "states": ["x", "y"],
            "model": ["-x", "-y"],
            "sets": {
                "initial": [{"x": [1, 2], "y": [0, 0.1]}, {"x": [0, 0.1], "y": [1, 2]}],
                "unsafe": [{"x": [0.6, 1], "y": [0.6, 1]}],
            },
        },
        {"pieces": [box("x", 2.1) + box("y", 0.3), box("x", 0.3) + box("y", 2.1)]},
    ),
    "handover": (
        {
            "time": "continuous",
            "states": ["x", "y"],
            "model": ["1", "-y"],
            "sets": {"initial": {"x": [0, 0.1], "y": [-1, 1]}, "unsafe": [{"x": [3, None], "y": [0.6, None]}]},
        },
        {"pieces": [["-x", "x - 2.5", "y + 0.3*x - 1.1", "-y - 1.1"], ["2 - x", "y - 0.55", "-y - 1.2"]]},
    ),
    "sampled": (
        {
            "time": "continuous",
            "period": 0.1,
            "states": ["x"],
            "inputs": ["u"],
            "dictionary": ["sin(x)"],
            "noise": 0.001,
            "model": ["sin(x) + u"],
            "data": {"simulate": {"steps": 10, "runs": 4}},
            "sets": {"state": {"x": [-1, 1]}, "input": {"u": [-4, 4]}, "initial": {"x": [-0.5, 0.5]}},
        },
        {
            "law": ["-3*x"],
            "pieces": [["(1 + 0.1*clock)*x^2 + (0.3 - 0.25*clock)*(u + 3*x)^2 - 0.3"]],
            "period": Fraction(1, 10),
        },
    ),
}


@cache
def sample_case(name):
    return build_case(name=name, **SAMPLES[name][0])


def sample_claim(name, **changes):
    return claim_of(sample_case(name).problem, **SAMPLES[name][1] | changes)


@cache
def sample_proof(name):
    return prove(estimate(sample_case(name)), sample_claim(name))


@cache
def sample_result(name):
    return judged(blank_result(sample_case(name)), sample_proof(name))
