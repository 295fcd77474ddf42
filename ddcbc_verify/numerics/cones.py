"""The constraints of a conic program, whichever solver gets it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddcbc_verify.numerics.evaluate import Array


@dataclass(frozen=True)
class Cone:
    """A constraint that is affine in x: `values[0] + Σ xᵢ·values[1 + i]` lies in the cone.

    For `nonnegative` each entry of `values` is a vector, for `semidefinite` a symmetric matrix, and for
    `second_order` a stack of vectors (t, v) with ‖v‖ ≤ t.
    """

    kind: Literal["nonnegative", "second_order", "semidefinite"]
    values: Array


@dataclass(frozen=True)
class Solution:
    """A solver's word, which nothing takes for feasibility. `duals` follow the rows of the cones."""

    x: Array
    duals: Array


def product_at_least(first: Array, second: Array, root: Array) -> Cone:
    """first·second ≥ root², entry by entry, with both factors nonnegative."""
    return Cone("second_order", np.stack([first + second, first - second, 2 * root], axis=-1))


def bordered(corner: Array, column: Array, matrix: Array) -> Cone:
    """matrix ⪰ column·columnᵀ / corner."""
    values = np.empty((len(matrix), matrix.shape[1] + 1, matrix.shape[1] + 1))
    values[:, 0, 0], values[:, 1:, 1:] = corner, matrix
    values[:, 0, 1:] = values[:, 1:, 0] = column
    return Cone("semidefinite", values)
