"""From logged steps to bounds on the coordinates of every plant that explains them."""

from collections.abc import Sequence

from flint import fmpq_mat

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.intervals import ONE, shorten
from ddcbc_verify.checker.matrices import absolute, diagonal, sparse_matrix, stack
from ddcbc_verify.checker.rejection import entries, require
from ddcbc_verify.core.numbers import Sparse


def bound_coordinates(
    weights: Sequence[Sparse],
    basis: fmpq_mat,
    features: Sequence[fmpq_mat],
    residuals: Sequence[fmpq_mat],
    budget: Budget,
) -> tuple[fmpq_mat, fmpq_mat]:
    """(low, high) for every θ with (basis·F)·θ = residual on each sample; a row for each column of the residuals.

    F and the residuals are given as (middle, radius). Weighting the samples by Y gives (I + E)·θ = Y·residual, where
    E = Y·F·basisᵀ − I. If ‖E‖∞ < 1, then the basis is invertible, so θ exists, and E·θ is bounded.
    """
    (middle, radius), width = features, basis.nrows()
    require(len(weights) == width, "an enclosure needs weights for each row of its basis")
    multiply, ones = budget.multiply, stack([[ONE]] * width, 1)
    y = sparse_matrix([entries(row, middle.nrows(), "the samples") for row in weights], middle.nrows())
    size = absolute(y)
    # The row sums of |E|: at the middle of F, and what its radius can add.
    at_middle = absolute(multiply(y, middle, basis.transpose()) - diagonal([ONE] * width))
    from_radius = multiply(ones.transpose(), absolute(basis), radius.transpose(), size.transpose())
    defect = [shorten(value, 1) for value in (multiply(at_middle, ones).transpose() + from_radius).entries()]
    require(max(defect) < 1, "the samples do not determine the plant")
    estimate, spread = multiply(y, residuals[0]).transpose(), multiply(size, residuals[1]).transpose()
    largest = [[shorten(max(row) / (1 - max(defect)), 1)] for row in (absolute(estimate) + spread).tolist()]
    spread += multiply(stack(largest, 1), stack([defect], width))
    return estimate - spread, estimate + spread
