"""The method `scenario-grid`: the scenario program on a grid, carried to the whole set by Proposition 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.core.numbers import brief, rounded
from ddcbc_verify.core.result import Figures
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.paper.claims import figure, round_design
from ddcbc_verify.synthesis.paper.frames import Frame
from ddcbc_verify.synthesis.paper.remainder import Remainder
from ddcbc_verify.synthesis.paper.scenario import FINAL_ROUNDS, MAX_SIZE, MAX_VALUES, ScenarioCharge
from ddcbc_verify.synthesis.paper.selection import choose
from ddcbc_verify.synthesis.paper.tables import STEEPEST
from ddcbc_verify.synthesis.request import Request

MAX_POINTS = 1_000_000

_FIRST_POINTS = 2000
_MARGIN = 0.02
"""−μ as a share of the largest sampled value: the grid is refined until L·δ is no more."""
_SMALL_TERMS = 1e-3


@dataclass(frozen=True)
class Grid:
    """The middles of equal cells, so many along each of the remainder's variables."""

    counts: tuple[int, ...]
    delta: float
    """No point of the domain is farther from the grid, in those variables."""

    @property
    def size(self) -> int:
        return math.prod(self.counts)


class GridCharge(ScenarioCharge):
    """Terms that hardly act are charged to the errors, so the grid spans only the variables that matter."""

    def __init__(self, frame: Frame, grid: Grid | None = None) -> None:
        whole, self.frame = frame.remainder, frame
        reach = math.sqrt(whole.largest_square()) + float(np.linalg.norm(frame.errors))
        self.remainder, dropped = whole.without_small_terms(_SMALL_TERMS * reach)
        self.widths = ((whole.domain.high - whole.domain.low) / frame.units)[self.remainder.variables]
        self.most = min(MAX_POINTS, MAX_VALUES // (len(frame.scale) + len(self.remainder.terms)))
        if grid is None:
            self._refuse_if_too_large(reach**2)
        self.grid = grid or self.grid_within(0, _FIRST_POINTS)
        super().__init__(self.remainder.at(_points(self.remainder, self.grid)), frame.errors + dropped)

    def lipschitz(self, barrier: Array) -> float:
        """Of dᵀ·P·d."""
        states = len(self.frame.errors)
        root = np.asarray(np.linalg.cholesky(barrier[:states, :states]).T, dtype=np.float64)
        return self.remainder.times(root).lipschitz(self.frame.units)

    def grid_within(self, delta: float, most: float = math.inf) -> Grid:
        """The coarsest grid with about square cells and this δ, or else the finest of at most `most` points."""
        spacing = max(2 * delta / math.sqrt(len(self.widths) or 1), self.widths.max(initial=0) / most)
        while math.prod(counts := [math.ceil(width / spacing) for width in self.widths]) > most:
            spacing *= 1.01
        return Grid(tuple(counts), float(np.linalg.norm(self.widths / np.array(counts, dtype=np.float64))) / 2)

    def _refuse_if_too_large(self, peak: float) -> None:
        """A grid is of use once L·δ is no more than the peak that it is added to. That is judged for P = 1."""
        steepness = self.lipschitz(np.eye(len(self.frame.errors)))
        if steepness > peak * math.sqrt(STEEPEST):
            raise Undecided("a term's slope has no bound, so there is no Lipschitz constant; use 'scenario-random'")
        if steepness and (needed := self.grid_within(peak / steepness).size) > self.most:
            raise InvalidInput(
                f"scenario-grid would need a grid of {brief(needed, 2)} points over {len(self.widths)} variables, "
                f"more than the limit of {self.most}; use the method 'scenario-random'"
            )


def _points(remainder: Remainder, grid: Grid) -> Array:
    """Those whose cells may meet the domain."""
    domain = remainder.domain
    counts = np.ones(len(domain.low), dtype=np.intp)
    counts[remainder.variables] = grid.counts
    half = (domain.high - domain.low) / counts / 2
    middles = domain.low + half * (2 * np.indices(tuple(counts)).reshape(len(counts), -1).T + 1)
    return np.asarray(middles[domain.meets(middles, half)])


def candidates(request: Request) -> Iterator[Candidate]:
    if (coarse := choose(request, GridCharge, MAX_SIZE)) is None:
        return
    frame, charge, design = coarse.frame, coarse.charge, coarse.design
    while True:
        claim = round_design(frame, design)
        steepness, sampled = charge.lipschitz(claim.barrier), charge.sampled(claim.barrier)
        allowed = _MARGIN * charge.bound(claim.barrier)
        if steepness * charge.grid.delta <= allowed:
            break
        finer = charge.grid_within(0.9 * allowed / steepness, charge.most)
        if finer.size <= charge.grid.size:
            break
        request.progress(f"solving the scenario program on a grid of {finer.size} points")
        charge = GridCharge(frame, finer)
        design = coarse.program(charge, request).solve(design.varpi, FINAL_ROUNDS) or design
    # The cost μ + c_a leaves μ open, so it is the largest that Proposition 1 accepts: μ + L·δ ≤ 0.
    young = 1 + 1 / design.varpi
    lipschitz, delta = rounded(young * steepness, 6, +1), rounded(charge.grid.delta, 6, +1)
    mu = -float(rounded(lipschitz * delta, 5, +1))
    c_a = young * sampled - mu
    c = young * charge.with_errors(c_a / young, claim.barrier)
    figures: Figures = {
        "c_a by the grid": figure(c_a),
        "added to c_a for noise and model error": figure(c - c_a),
        "grid points": len(charge.samples),
        "delta": float(delta),
        "Lipschitz constant": float(lipschitz),
        "mu": mu + 0.0,
    }
    if claim.is_useful(c, request):
        yield claim.candidate(c, figures, keep=True)
