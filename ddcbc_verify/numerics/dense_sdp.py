"""Semidefinite programs with few variables and large dense matrices.

Clarabel factors a system with a row for each entry of each matrix. This primal-dual method, with Nesterov–Todd scaling
and Mehrotra's corrector, factors one with a row for each variable, which for a barrier of 10 states is far quicker.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ddcbc_verify.numerics.evaluate import Array

_MOST_ITERATIONS = 60
_FEASIBLE, _GAP, _ROUGH_GAP = 1e-9, 1e-4, 1e-2


class _Blocks:
    """Constraints of one size, with their slacks and duals. In scaled coordinates both are diag(`diagonal`)."""

    def __init__(self, stacks: Sequence[Array]) -> None:
        values = np.stack(stacks, axis=1)
        self.own = np.flatnonzero(values[1:].any(axis=(1, 2, 3)))
        self.constant, self.slopes = values[0], values[1 + self.own]
        self.identity = np.eye(values.shape[-1])
        sizes = np.maximum(np.linalg.norm(self.constant, axis=(1, 2)), 10)[:, None, None]
        self.slack, self.dual = sizes * self.identity, 100 / sizes * self.identity

    def rescale(self, x: Array) -> None:
        lower, upper = np.linalg.cholesky(self.slack), np.linalg.cholesky(self.dual).swapaxes(1, 2)
        left, self.diagonal, _ = np.linalg.svd(upper @ lower)
        self.scaling = left.swapaxes(1, 2) @ upper / np.sqrt(self.diagonal)[..., None]
        self.table = self.scaled(self.slopes).reshape(len(self.own), self.constant.size)
        self.residual = self.constant + self.change_by(x) - self.slack
        self.point = self.diagonal[..., None] * self.identity

    def scaled(self, matrices: Array) -> Array:
        return np.asarray(self.scaling @ matrices @ self.scaling.swapaxes(1, 2))

    def change_by(self, x: Array) -> Array:
        return (x[self.own] @ self.slopes.reshape(len(self.own), self.constant.size)).reshape(self.constant.shape)

    def steepest_falls(self, slack: Array, dual: Array) -> Array:
        """The least eigenvalue of each of the two changes, relative to the point."""
        roots = np.sqrt(self.diagonal)
        return np.asarray(np.linalg.eigvalsh([slack, dual] / roots[:, None] / roots[..., None]).min(axis=(1, 2)))


def minimise_dense(cost: Array, stacks: Sequence[Array]) -> Array | None:
    """The x of least cost·x for which each stack[0] + Σ xᵢ·stack[1 + i] is semidefinite, or `None` if none is found."""
    if not all(np.isfinite(stack).all() for stack in stacks):
        return None
    sizes = sorted({stack.shape[1] for stack in stacks})
    groups = [_Blocks([stack for stack in stacks if stack.shape[1] == size]) for size in sizes]
    x, best = np.zeros(len(cost)), None
    try:
        for _ in range(_MOST_ITERATIONS):
            pull = np.zeros(len(x))
            for group in groups:
                group.rescale(x)
                pull[group.own] += group.table @ group.point.ravel()
            gap = sum(float((group.diagonal**2).sum()) for group in groups)
            error = max(gap / (1e-2 + abs(cost @ x)), np.abs(pull - cost).max() / (1 + abs(cost @ x)))
            allowed = _FEASIBLE + 1e-14 * np.abs(x).max()
            feasible = all(np.abs(group.residual).max() < allowed for group in groups)
            best = x if feasible and error < _ROUGH_GAP else best
            certificate = -sum(float((group.constant * group.dual).sum()) for group in groups)
            if (feasible and error < _GAP) or np.abs(pull).max() < 1e-8 * certificate:
                break
            x = x + _step(groups, cost - pull, gap)
    except (np.linalg.LinAlgError, ValueError):
        pass  # Precision has run out, which happens only near the end.
    return best


def _step(groups: Sequence[_Blocks], shortfall: Array, gap: float) -> Array:
    """Moves the slacks and duals, and returns the change of x."""
    schur = np.zeros((len(shortfall), len(shortfall)))
    for group in groups:
        schur[np.ix_(group.own, group.own)] += group.table @ group.table.T
    factor = cho_factor(schur + np.diag(1e-14 * np.diag(schur) + 1e-30))
    residuals = [group.scaled(group.residual) for group in groups]

    def direction(sums: Sequence[Array]) -> tuple[Array, list[Array], list[Array], float, float]:
        """For which the scaled changes of each slack and its dual add up to `sums`."""
        wanted = -shortfall
        for group, total, residual in zip(groups, sums, residuals, strict=True):
            wanted[group.own] += group.table @ (total - residual).ravel()
        change = cho_solve(factor, wanted)
        slacks = [r + (change[g.own] @ g.table).reshape(r.shape) for g, r in zip(groups, residuals, strict=True)]
        duals = [total - slack for total, slack in zip(sums, slacks, strict=True)]
        falls = np.min([*map(_Blocks.steepest_falls, groups, slacks, duals)], axis=0)
        primal, dual = (-1 / fall if fall < 0 else np.inf for fall in falls.tolist())
        return change, slacks, duals, primal, dual

    _, slacks, duals, primal, dual = direction([-group.point for group in groups])
    centring = max((1 - min(primal, dual, 1)) ** 2, 1e-3) * gap / sum(group.diagonal.size for group in groups)
    sums = []
    for group, slack, other in zip(groups, slacks, duals, strict=True):
        product = 2 * centring * group.identity - slack @ other - other @ slack
        sums.append(product / (group.diagonal[:, None] + group.diagonal[..., None]) - group.point)
    change, slacks, duals, primal, dual = direction(sums)
    share = 0.9 + 0.08 * min(primal, dual, 1)
    primal, dual = min(share * primal, 1), min(share * dual, 1)
    for group, other in zip(groups, duals, strict=True):
        group.slack = group.slack + primal * (group.residual + group.change_by(change))
        group.dual = group.dual + dual * group.scaling.swapaxes(1, 2) @ other @ group.scaling
        group.dual = (group.dual + group.dual.swapaxes(1, 2)) / 2
    return primal * change
