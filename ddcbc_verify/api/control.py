"""The controller, or its safety filter, as a python-control system. It runs the very code that `export` writes."""

import math
from typing import Any

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, demand
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.result import Result
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs.code import listing_of, load


def to_control(result: Result, *, dt: float | bool = True, filter: bool = False) -> Any:
    """The controller as a discrete-time `control.NonlinearIOSystem` named "controller".

    Its inputs are the plant's states and its outputs the plant's inputs, under the case's names. With `filter`, it
    also takes `wanted_u` for each input `u`. The first states of a delayed law are its inputs, which start at u(0).
    Start all other states at 0. `dt` is the log's sampling period, or True for the claim's period or none.
    """
    listing = listing_of(result, proved=filter)
    problem, controller, period = listing.problem, listing.claim.controller, listing.claim.period
    demand(bool(problem.inputs), "a plant without inputs has no controller")
    if not dt > 0:
        raise InvalidInput(f"dt must be a positive sampling period or True, not {dt!r}: the controller is discrete")
    if period is not None:
        demand(dt is True or math.isclose(dt, period), f"the proof is for a period of {brief(period)}, not dt = {dt}")
        dt = float(period)
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: install ddcbc-verify with its 'control' extra") from error
    code, count = load(listing), len(problem.states)

    # The system's state is the code's memory, less what only `init` sets, and with a flag where 0 is no start.
    first, stored = code.init(), len(listing.start)
    given = stored if controller.delayed else 0
    if filter:
        code.safety_filter(memory := code.init(), [0.0] * count, [0.0] * len(problem.inputs))
        first += [0.0] * (len(memory) - len(first))
    kept = [*problem.names[count + len(problem.inputs) :][: len(problem.past)], *(m.name for m in controller.memory)]
    kept += ["[level] least", "[level] most"][: len(first) - stored - len(kept)]
    flagged = any(value != 0 for value in first[given:]) or given < stored
    states = [*problem.inputs[:given], *kept, *["[started]"] * flagged]

    def run(state: Array, signals: Array) -> tuple[list[float], list[float]]:
        later = [*[math.nan] * (stored - given), *state[given : given + len(kept)]]
        memory = [*state[:given], *(first[given:] if flagged and not state[-1] else later)]
        u = code.safety_filter(memory, signals[:count], signals[count:]) if filter else code.step(memory, signals)
        return u, [*memory[:given], *memory[stored:], *[1.0] * flagged]

    def update(time: float, state: Array, signals: Array, parameters: object) -> Array:
        return np.array(run(state, signals)[1])

    def output(time: float, state: Array, signals: Array, parameters: object) -> Array:
        return np.array(run(state, signals)[0])

    inputs = [*problem.states, *(f"wanted_{name}" for name in problem.inputs if filter)]
    demand(len(set(inputs)) == len(inputs), "a state has the name of a wanted input; rename it")
    labels = {"inputs": inputs, "outputs": list(problem.inputs), "states": states or None}
    return control.nlsys(update if states else None, output, **labels, dt=dt, name="controller")
