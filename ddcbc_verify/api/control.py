"""The controller as a python-control system."""

from typing import Any

import numpy as np

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result
from ddcbc_verify.numerics.closed_loop import in_doubles
from ddcbc_verify.numerics.evaluate import Array, features


@in_doubles()
def to_control(result: Result, *, dt: float | bool = True) -> Any:
    """u⁺ = offset + K·F(x, u) as a discrete-time `control.NonlinearIOSystem` named "controller".

    Its inputs are the plant's states, and its states and outputs are the plant's inputs, all under the case's names.
    There is no direct feedthrough. `dt` is the log's sampling period, or True to leave it unspecified.
    """
    problem, claim = result.problem, result.claim
    if problem is None or claim is None:
        raise InvalidInput(f"this {result.verdict} result has no controller")
    if not dt > 0:
        raise InvalidInput(f"dt must be a positive sampling period or True, not {dt!r}: the controller is discrete")
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: install ddcbc-verify with its 'control' extra") from error
    offset, gain = np.array(claim.offset, float), np.array(claim.K, float)
    used = gain.any(axis=0)  # a term without gain need not be defined

    def update(time: float, u: Array, x: Array, parameters: object) -> Array:
        return np.asarray(offset + gain[:, used] @ features(problem, np.concatenate([x, u]))[used])

    states, inputs = list(problem.states), list(problem.inputs)
    return control.nlsys(update, None, inputs=states, states=inputs, outputs=inputs, dt=dt, name="controller")
