"""What acts on a loop from outside: noise, disturbances and the inputs' slips, as shares of their bounds.

A row has the noise of one step, and then the disturbances and the slips of the point that begins it. Under `rms` the
noise is in units of the running bound, and may pass 1 for a while.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.refutations.replay import Scenario

_GRID = 10**6


class Signals:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bounds = tuple(rms.running for rms in problem.rms) or problem.noise
        self.bounds = np.array(self._bounds, float)
        first, second = len(self.bounds), len(self.bounds) + len(problem.disturbances)
        self.noise, self.disturbances, self.slips = slice(first), slice(first, second), slice(second, None)
        widths = (signal.high - signal.low for signal in problem.disturbances)
        self.acting = np.array([*self._bounds, *widths, *(problem.tolerance or [0] * len(problem.inputs))], float) > 0

    def strongest(self, pulls: Array) -> Array:
        """The rows with the most Σ pulls·rows, and one more that may be repeated for ever."""
        rows = np.sign(pulls) * self.acting
        last = rows[-1:].copy()
        for state, rms in enumerate(self.problem.rms):
            if rms.memory > 1:
                rows[:, state] *= _spent(np.abs(pulls[:, state]), float(rms.memory))
        return np.vstack([rows, last])

    def scenario(self, start: Vector, region: int, plant: Matrix | None, rows: Array, steps: int) -> Scenario:
        """The last of `rows` lasts. Shares are rounded towards 0, which keeps every bound."""
        problem, shares = self.problem, np.trunc(rows[: steps + 1] * _GRID).astype(int)

        def column(part: slice, value: Callable[[int, Fraction], Fraction]) -> list[Vector]:
            found = [tuple(value(i, Fraction(n, _GRID)) for i, n in enumerate(row)) for row in shares[:, part].tolist()]
            return found + found[-1:] * (steps + 1 - len(found))

        ranges = [((d.low + d.high) / 2, (d.high - d.low) / 2) for d in problem.disturbances]
        return Scenario(
            start,
            column(self.noise, lambda i, share: share * self._bounds[i])[:steps],
            plant,
            region,
            column(self.disturbances, lambda i, share: ranges[i][0] + share * ranges[i][1]) if ranges else (),
            column(self.slips, lambda i, share: share * problem.tolerance[i]) if any(problem.tolerance) else (),
        )


def _spent(pulls: Array, memory: float) -> Array:
    """The w ≥ 0 with the most Σ pulls·w whose running mean square never passes 1.

    With λ = 1 − 1/memory, the bound says that Σ wᵢ²/λⁱ never passes Σ bᵢ, where b₀ = memory and bᵢ = 1/λⁱ. So
    wᵢ = pullᵢ·λⁱ·√c, where c cannot fall with time, and is constant on blocks of steps that use up their budget.
    """
    decay = np.arange(len(pulls)) * np.log1p(-1 / memory)
    sizes = np.log(np.maximum(pulls, 1e-300))
    budgets, demands = -decay, 2 * sizes + decay
    budgets[0] = np.log(memory)
    blocks: list[tuple[float, float, int]] = []
    for budget, demand in zip(budgets.tolist(), demands.tolist(), strict=True):
        block = budget, demand, 1
        while blocks and blocks[-1][0] - blocks[-1][1] >= block[0] - block[1]:
            earlier = blocks.pop()
            block = np.logaddexp(earlier[0], block[0]), np.logaddexp(earlier[1], block[1]), earlier[2] + block[2]
        blocks.append(block)
    factors = np.repeat([budget - demand for budget, demand, _ in blocks], [count for *_, count in blocks])
    return np.asarray(np.exp(sizes + decay + factors / 2) * (1 - 1e-9))
