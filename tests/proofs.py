"""Small valid proofs, written out in full, and helpers that make variations of them.

All but `off_centre` share one setting: a state x, an input u, B = x² + u², gamma = 1 and u⁺ = −x/10.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ddcbc_verify.checker import check
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.problem import Data, Problem, Sample
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.core.witness import (
    DataWitness,
    Enclosure,
    Envelope,
    InitialWitness,
    Leaf,
    ModelWitness,
    Outside,
    Proof,
    Split,
    StepWitness,
    Witness,
)

DIGEST = "sha256:" + "0" * 64
HAIR = Fraction(1, 10**40)
"""Far less than floating point can see."""


def vector(text):
    """vector("1 0.5")"""
    return tuple(map(Fraction, text.split()))


def matrix(text):
    """matrix("1 0; 0 1")"""
    return tuple(map(vector, text.split(";")))


def sparse(text):
    """sparse("0:1 3:0.5")"""
    return tuple((int(index), Fraction(value)) for index, value in (pair.split(":") for pair in text.split()))


def region(text, *where):
    """region("-1 1; * 2"), with * for no bound."""
    rows = (row.split() for row in text.split(";"))
    return Region(tuple(tuple(None if end == "*" else Fraction(end) for end in row) for row in rows), where)


def expressions(*texts, names=("x", "u")):
    return tuple(parse_expression(text, names) for text in texts)


def data(text, size=2):
    """data("1 0 0.5; 0 1 0.25"): each row is ζ and then x⁺."""
    samples = tuple(Sample(row[:size], row[size:]) for row in matrix(text))
    return Data(DIGEST, len(samples), samples)


def envelope(offset, slopes, radius, sector):
    return Envelope(Fraction(offset), vector(slopes), Fraction(radius), vector(sector))


def changed(value, path, new):
    """A copy with one part replaced: changed(proof, "witness.step.model.cells.0.level", Fraction(1))."""
    head, _, rest = path.partition(".")
    if head.isdigit():
        at = int(head)
        return (*value[:at], changed(value[at], rest, new) if rest else new, *value[at + 1 :])
    return replace(value, **{head: changed(getattr(value, head), rest, new) if rest else new})


def with_claim(proof, **levels):
    """with_claim(proof, eta="0.3", horizon=5): text is read as a number."""
    numbers = {key: Fraction(value) for key, value in levels.items() if key in ("eta", "gamma", "rate", "c")}
    return replace(proof, claim=replace(proof.claim, **(levels | numbers)))


def outcome(proof, name):
    """The checker's word on one obligation: "proved", or the status and its reason."""
    obligation = check(proof, [name])[name]
    return "proved" if obligation.status == "proved" else f"{obligation.status}: {obligation.reason}"


def proof_of(*, dictionary=(), noise="0", log=None, model=None, c="0", data_witness=None, model_witness=None):
    problem = Problem(
        states=("x",),
        inputs=("u",),
        dictionary=expressions(*dictionary),
        noise=vector(noise),
        state_set=region("-2 2; * *"),
        input_set=region("* *; -2 2"),
        initial_set=region("-0.5 0.5; -0.1 0.1"),
        unsafe_sets=(region("1.5 2; * *"),),
        data=log,
        model=expressions(model) if model else None,
    )
    gain = matrix("-0.1 0" + " 0" * len(dictionary))
    claim = Claim(vector("0 0"), matrix("1 0; 0 1"), vector("0"), gain, *vector(f"0.26 1 0.6 {c}"), "infinite")
    step = StepWitness(matrix("-1 1; -1 1"), data_witness, model_witness)
    return Proof(problem, claim, Witness(InitialWitness(vector("0 0"), None), (sparse("0:1"),), step))


def leaf(envelopes=(), residuals=(), errors="", sides="", level="0"):
    return Leaf(envelopes, (0,), tuple(map(sparse, residuals)), (sparse(errors),), sparse(sides), Fraction(level))


def enclosure(basis, weights, states=(0,)):
    rows = tuple(map(sparse, weights.split(";")))
    return Enclosure(states, matrix(basis), rows, rows)


def model_only():
    """A known linear plant without noise."""
    return proof_of(model="0.5*x + 0.25*u", model_witness=ModelWitness((), matrix("0.5 0.25"), (leaf(),)))


def noisy_data():
    """The same plant, known only from three noisy steps."""
    cell = leaf(errors="0:30 1:30 2:30")
    witness = DataWitness(matrix("0.5 0.25"), (enclosure("1 0; 0 1", "0:1; 1:1"),), (cell,))
    return proof_of(noise="0.01", log=data("1 0 0.5; 0 1 0.25; 1 1 0.755"), c="0.01", data_witness=witness)


def nonlinear():
    """A known plant with a sine, which lies in a sector around 0.92·x."""
    cell = leaf((envelope("0", "0.92", "0.001", "0.08"),), ("0:10 1:2",))
    witness = ModelWitness((), matrix("0.25 0.25 0.25"), (cell,))
    return proof_of(dictionary=["sin(x)"], model="0.25*(x + u + sin(x))", c="0.001", model_witness=witness)


def data_and_model():
    """The plant with the sine, from three steps; the model is one of the plants that they admit."""
    cell = leaf((envelope("0", "0.9", "0.06", "0"),), ("0:2",), errors="0:100 1:100 2:100 3:100")
    plant = matrix("0.25 0.25 0.25")
    bounds = enclosure("1 0 0; 0 1 0; 0 0 1", "0:-0.0592 2:0.3531; 1:1; 0:1.2588 2:-0.4196")
    return proof_of(
        dictionary=["sin(x)"],
        noise="0.001",
        log=data("1 0 0.4604; 0 1 0.25; 3 0 0.7853"),
        model="0.25*(x + u + sin(x))",
        c="0.01",
        data_witness=DataWitness(plant, (bounds,), (cell,)),
        model_witness=ModelWitness((), plant, None),
    )


def split_cells():
    """A model with |x|, which is no dictionary term: it is linear on each side of 0. One cell is outside."""
    left, right = (leaf((envelope("0", slope, "0", "0"),), ("",)) for slope in ("-1", "1"))
    cells = (Split(0, Fraction(0)), left, Split(0, Fraction(1)), right, Outside(sparse("0:1")))
    witness = ModelWitness(expressions("abs(x)"), matrix("0 0.25 0.5"), cells)
    proof = proof_of(model="0.5*abs(x) + 0.25*u", model_witness=witness)
    return changed(proof, "witness.step.box", matrix("-1 2; -1 1"))


def finite_horizon():
    """B may rise by 0.1 in each step, so 0.26 + 7·0.1 is the last bound under gamma."""
    return with_claim(noisy_data(), rate="1", c="0.1", horizon=7)


def off_centre():
    """Two states around (10, −5), a constant term, a free initial input and slanted faces; data and a model."""
    names = ("p", "q", "v")
    slanted = Halfspace(sparse("0:1 1:1"), Fraction("5.5"))
    problem = Problem(
        states=names[:2],
        inputs=names[2:],
        dictionary=expressions("1", names=names),
        noise=vector("0.001 0.002"),
        state_set=region("8 12; -7 -3; * *"),
        input_set=region("* *; * *; 0 *", Halfspace(sparse("2:2"), Fraction(8))),
        initial_set=region("9.7 10.3; -5.3 -4.7; * *", slanted),
        unsafe_sets=(region("11 *; * -6; * *"), region("* *; * *; * *", Halfspace(sparse("0:-1 1:-1"), Fraction(-7)))),
        data=data("10 -5 2 10 -5; 11 -5 2 10.5 -5; 10 -4 2 10.1 -4.6; 10 -5 3 10 -4.8", size=3),
        model=expressions("0.5*p + 0.1*q + 5.5", "0.4*q + 0.2*v - 3.4", names=names),
    )
    levels = vector("0.4 1 0.6 0.05")
    center, gain = vector("10 -5 2"), matrix("0 -0.1 0 0")
    claim = Claim(center, matrix("2 0.5 0; 0.5 1 0; 0 0 1"), vector("1.5"), gain, *levels, "infinite")
    plant = matrix("0.5 0.1 0 5.5; 0 0.4 0.2 -3.4")
    bounds = enclosure("1 0 0 -10; 0 1 0 5; 0 0 1 -2; 0 0 0 1", "0:-1 1:1; 0:-1 2:1; 0:-1 3:1; 0:1", (0, 1))
    envelopes, weights = (envelope("1", "", "0", ""),), sparse("0:200 1:200 2:200 3:200")
    for_data = Leaf(envelopes, (0,), ((),), (weights, weights), sparse("0:0.001"), Fraction("0.01"))
    for_model = Leaf(envelopes, (0,), ((),), (sparse("0:100"),) * 2, (), Fraction(0))
    step = StepWitness(
        matrix("9 11; -6.1 -3.9; 1 3"),
        DataWitness(plant, (bounds,), (for_data,)),
        ModelWitness((), plant, (for_model,)),
    )
    initial = InitialWitness(center, ((0, 1, Fraction("2.6")), (2, 3, Fraction("1.6"))))
    return Proof(problem, claim, Witness(initial, (sparse("0:1.5 1:0.5"), sparse("0:1")), step))


PROOFS: dict[str, Callable[[], Proof]] = {
    make.__name__: make
    for make in (model_only, noisy_data, nonlinear, data_and_model, split_cells, finite_horizon, off_centre)
}
