"""The plant on one box, as a linear map of v = (1, z, r, e) with bounds on the residuals r and the errors e."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.identification.enclosures import Plants
from ddcbc_verify.numerics.envelopes import Fit
from ddcbc_verify.numerics.evaluate import Array


@dataclass(frozen=True, eq=False)
class Relaxation:
    """F = features·v and x⁺ − center = successor·v.

    The channels are r and then e. Channel j is at most constantsⱼ + Σₖ gainsⱼₖ·|formsₖ·v|, and |v| ≤ peaks.
    The first forms are the entries of z. `first_forms` says where those of each state's error begin.
    """

    features: Array
    successor: Array
    forms: Array
    constants: Array
    gains: Array
    peaks: Array
    first_forms: tuple[int, ...]

    def form_peaks(self, factor: Array) -> Array:
        """The most of each form on a little more than the ellipsoid of `factor`, which is far less than on its box."""
        first = 1 + len(factor)
        by_z = 1.2 * np.linalg.norm(self.forms[:, 1:first] @ factor, axis=1)
        return np.asarray(np.abs(self.forms[:, 0]) + by_z + np.abs(self.forms[:, first:]) @ self.peaks[first:])


def feature_map(terms: Sequence[Expression], fits: Sequence[Fit], center: Array) -> Array:
    """The matrix that takes (1, z, r) to F."""
    size = len(center)
    matrix = np.eye(size + len(terms), 1 + size + len(terms), k=1)
    matrix[:, 0] = [*center, *(fit.offset for fit in fits)]
    for row, term, fit in zip(matrix[size:], terms, fits, strict=True):
        row[[1 + i for i in term.variables]] = fit.slopes
    return matrix


def relax(
    terms: Sequence[Expression],
    fits: Sequence[Fit],
    plants: Sequence[Plants],
    noise: Array,
    center: Array,
    reach: Array,
) -> Relaxation:
    """`reach` is the most |z| on the box."""
    size, states, count = len(center), len(noise), len(terms)
    features = np.pad(feature_map(terms, fits, center), ((0, 0), (0, states)))
    successor = np.eye(states, features.shape[1], k=1 + size + count)
    successor[:, 0] = -center[:states]
    forms, starts, first_forms = [np.eye(size, features.shape[1], k=1)], {}, [0] * states
    for part in plants:
        successor[list(part.states)] += part.nominal @ features
        key = part.basis.tobytes()  # states that share a basis share its forms
        if key not in starts:
            starts[key] = sum(map(len, forms))
            forms.append(part.basis @ features)
        for state in part.states:
            first_forms[state] = starts[key]
    table = np.vstack(forms)
    gains = np.zeros((count + states, len(table)))
    for row, term, fit in zip(gains, terms, fits, strict=False):
        row[list(term.variables)] = fit.sector
    for part in plants:
        first = first_forms[part.states[0]]
        gains[[count + state for state in part.states], first : first + len(part.basis)] = part.radii
    constants = np.array([*(fit.radius for fit in fits), *noise])
    peaks = np.concatenate([[1], reach, constants])
    for _ in ("r", "then e, whose forms depend on r"):
        peaks[1 + size :] = constants + gains @ (np.abs(table) @ peaks)
    return Relaxation(features, successor, table, constants, gains, peaks, tuple(first_forms))
