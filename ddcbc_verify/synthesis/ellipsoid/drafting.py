"""A design in exact numbers, as short as its margins allow."""

from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.numerics.horizon import weights_after
from ddcbc_verify.numerics.rounding import floats, matrix_within, vector_within
from ddcbc_verify.prover.ellipsoid.candidate import Aim, Candidate, Hint
from ddcbc_verify.synthesis.ellipsoid.setup import Design

_ROUNDING = 1e-3
"""What rounding may change, as a share of what B changes in a step."""
_CLEARANCE = 1.002


def candidate_of(design: Design) -> Candidate:
    """Scaled so that gamma is 1."""
    setup, states = design.setup, design.setup.task.states
    assert setup.relaxation is not None
    size, scale = len(setup.center), design.extent
    barrier = np.linalg.inv(design.spread / np.outer(scale, scale)) / np.outer(scale, scale)
    barrier = (barrier + barrier.T) / 2 * design.utilisation * _CLEARANCE
    radii = scale / np.sqrt(design.utilisation)
    step_change = (
        setup.step_change
        if setup.steps == np.inf
        else min(setup.step_change, 1 / weights_after(setup.steps, setup.rate)[1])
    )
    error = _ROUNDING * step_change / size
    finest = error / np.sqrt(np.diag(barrier))
    successor = setup.relaxation.successor
    pull = np.abs(successor[:, 1 : 1 + size]).T @ np.sqrt(np.diag(barrier))[:states]
    center = vector_within(setup.center, np.minimum(finest, error / (pull + 1e-300)))

    nominal = np.zeros((states, len(setup.relaxation.features)))
    for part in setup.plants:
        nominal[list(part.states)] = part.nominal
    gain, features = design.feedback @ nominal, setup.relaxation.features
    swings = np.abs(features[:, 1:]) @ setup.relaxation.peaks[1:]
    still = swings <= 1e-9 * np.abs(features[:, 0])  # a constant term belongs in the offset
    exact_gain = matrix_within(gain * ~still, np.outer(finest[states:], 1 / np.maximum(swings, 1e-300)) / 2)
    pushed = floats(exact_gain).reshape(gain.shape) @ features[:, 0]
    offset = setup.center[states:] + design.feedback @ successor[:, 0] - pushed
    draft = Draft(
        center=center,
        P=matrix_within(barrier, error / np.outer(radii, radii)),
        offset=vector_within(offset, finest[states:]),
        K=exact_gain,
        gamma=Fraction(1),
        rate=exact(setup.rate),
    )
    aim = Aim(eta=1.01 * design.eta * design.utilisation, resolution=1e-3 * step_change)
    return Candidate(draft, Hint(*setup.box, setup.shape, setup.plants), aim)
