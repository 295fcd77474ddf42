"""A design in exact numbers, with the figures that the paper's formulas give for it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import MAX_HORIZON, Draft
from ddcbc_verify.core.numbers import brief, rounded
from ddcbc_verify.core.result import Figures
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, matrix_within
from ddcbc_verify.prover.ellipsoid.candidate import Aim, Candidate
from ddcbc_verify.synthesis.paper.frames import Frame
from ddcbc_verify.synthesis.paper.program import Design, gamma_of, largest_at
from ddcbc_verify.synthesis.request import Request

_ROUNDING = 1e-4
"""What rounding may change, as a share of what the linear part takes off B in a step."""
_MAX_CORNERS = 2**16
_CELLS_UP_TO, _MAX_CELLS = 6, 32


@dataclass(frozen=True, eq=False)
class Rounded:
    """`barrier` is the draft's P, in w. `eta` and `gamma` are optimised over the sets."""

    draft: Draft
    barrier: Array
    eta: float
    gamma: float
    figures: Figures

    def horizon(self, c: float) -> int:
        """The largest T with η_a + c·T < γ_a."""
        return max(math.ceil(min((self.gamma - self.eta) / max(c, 1e-300), MAX_HORIZON)) - 1, 0)

    def candidate(self, c: float, figures: Figures, *, keep: bool) -> Candidate:
        """With `keep`, the claim has this c even where the prover could show a smaller one."""
        share, cells = c / self.gamma, _MAX_CELLS if len(self.barrier) <= _CELLS_UP_TO else 1
        resolution = max(1e-3 * min(share, 1), 1e-12)
        if keep:
            aim = Aim(c=share, resolution=resolution, cells=cells, least_c=rounded(c, 5, +1))
        else:
            aim = Aim(c=0, resolution=resolution, cells=cells)
        return Candidate(self.draft, aim=aim, figures={**figures, **self.figures})

    def is_useful(self, c: float, request: Request) -> bool:
        """Whether this c leaves a horizon. A remark says so if it does not."""
        if not (useful := self.horizon(c) > 0):
            request.remarks.append(
                f"The paper's bound on what B gains in one step, {brief(c, 3)}, is more than gamma − eta, "
                f"{brief(self.gamma - self.eta, 3)}: the nonlinear terms, the noise and the plant's uncertainty are "
                f"too large for it at varpi = {self.figures['varpi']}."
            )
        return useful


def round_design(frame: Frame, design: Design) -> Rounded:
    """Theorem 2's barrier P = Π⁻¹ and controller K = I·[Y·P  Z₂]."""
    trajectory, slopes, states = frame.trajectory, frame.remainder.slopes, len(frame.linear)
    areas, radii = np.outer(frame.scale, frame.scale), frame.scale * np.sqrt(np.diag(design.spread))
    barrier = np.linalg.inv(design.spread)
    barrier = (barrier + barrier.T) / 2 / areas
    gain = trajectory.controller(trajectory.y(design.spread * areas, slopes), barrier, slopes)
    error = _ROUNDING * design.varpi / (1 + design.varpi) / len(radii)
    peaks = np.abs(trajectory.features[len(radii) :]).max(axis=1)
    exact_barrier = matrix_within(barrier * (1 + 2e-7 + error), error / np.outer(radii, radii))
    exact_gain = matrix_within(gain, error / np.outer(np.sqrt(np.diag(barrier))[states:], [*radii, *peaks]))
    offset = tuple(
        held - sum(weight * value for weight, value in zip(row, frame.center, strict=False))
        for held, row in zip(frame.center[states:], exact_gain, strict=True)
    )
    in_w = floats(exact_barrier) * areas
    gamma = rounded(gamma_of(frame, np.asarray(np.linalg.inv(in_w), dtype=np.float64)) * (1 - 1e-7), 5, -1)
    corners = frame.start.vertices(_MAX_CORNERS)
    eta = design.eta if corners is None else largest_at(frame.in_w(corners), in_w)
    loose_eta, loose_gamma = eigenvalue_levels(frame, in_w)
    figures: Figures = {
        "eta_a, optimised over the initial set": figure(eta),
        "eta_a by the eigenvalue formula": figure(loose_eta),
        "gamma_a, optimised over the unsafe sets": float(gamma),
        "gamma_a by the eigenvalue formula": figure(loose_gamma),
        "varpi": design.varpi,
        "coordinates": frame.description,
    }
    draft = Draft(frame.center, exact_barrier, offset, exact_gain, gamma=gamma, rate=Fraction(1))
    return Rounded(draft, in_w, eta, float(gamma), figures)


def eigenvalues(frame: Frame, barrier: Array) -> tuple[float, float]:
    """λmin(P) and λmax(P), for a P given in w."""
    areas = np.outer(frame.stretch, frame.stretch)
    # Only the largest eigenvalue of a badly scaled matrix is accurate.
    return 1 / np.linalg.eigvalsh(np.linalg.inv(barrier) * areas)[-1], np.linalg.eigvalsh(barrier / areas)[-1]


def eigenvalue_levels(frame: Frame, barrier: Array) -> tuple[float, float]:
    """Theorem 2's η_a = λmax(P)·max|ζ|² over the initial set, and γ_a = λmin(P)·min|ζ|² over the unsafe sets."""
    least, largest = eigenvalues(frame, barrier)
    corners = frame.start.vertices(_MAX_CORNERS) if frame.start.region.where else None
    if corners is None:
        farthest = np.abs(frame.in_w(np.array(frame.start.box))).max(axis=0)[None]
    else:
        farthest = frame.in_w(corners)
    ball = np.diag(frame.stretch**-2)
    return largest * largest_at(farthest, np.diag(frame.stretch**2)), least * gamma_of(frame, ball)


def figure(value: float) -> float:
    """Short, so that the last bits of a solver's answer stay out of the certificate."""
    return float(f"{value:.6g}")
