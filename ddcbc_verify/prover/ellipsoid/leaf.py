"""The envelopes and multipliers that prove `step` on one cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Sparse, rounded
from ddcbc_verify.core.polynomials import affine_form
from ddcbc_verify.core.witness import Envelope, Leaf
from ddcbc_verify.identification.enclosures import Plants
from ddcbc_verify.identification.relaxation import Relaxation, relax
from ddcbc_verify.numerics.envelopes import Fit, Shape, fit_envelope
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, vector_within, within
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.candidate import Aim
from ddcbc_verify.prover.multipliers import Procedure, least_constant

_MAX_SUMMANDS = 400
"""Beyond this many, the summands of each error share one multiplier."""


@dataclass(frozen=True, eq=False)
class _Summand:
    """Σ gainsₖ·|formₖ·v| of a channel's bound, form −1 being 1. With the multiplier y, form k gets y / sharesₖ."""

    channel: int
    forms: Sequence[int]
    gains: Array
    shares: Array


@dataclass(frozen=True, eq=False)
class Solved:
    """A leaf that proves the share `c` of gamma. `losses` is what each residual and each error adds, roughly."""

    c: float
    leaf: Leaf
    plants: Sequence[Plants]
    losses: Array


def exact_envelope(
    term: Expression, ellipsoid: Ellipsoid, low: Array, high: Array, shape: Shape, slack: float
) -> Envelope | None:
    """A fit in short decimals, widened by the share `slack` for bisection. `None` where the term is undefined."""
    own = list(term.variables)
    zeros = (Fraction(0),) * len(own)
    if affine := _affine(term):
        slopes, constant = affine
        offset = constant + sum(slope * ellipsoid.claim.center[i] for i, slope in slopes.items())
        return Envelope(offset, tuple(slopes.get(i, Fraction(0)) for i in own), Fraction(0), zeros)
    fit = fit_envelope(term, ellipsoid.center, low, high, shape, fine=True)
    if fit is None:
        return None
    reach = np.maximum(np.abs(high - ellipsoid.center), np.abs(low - ellipsoid.center))[own]
    radius = (1 + slack) * fit.radius + slack**4 * float(np.abs(fit.slopes) @ (high - low)[own]) + 1e-30
    error = slack / 10 * radius
    return Envelope(
        within(fit.offset, error),
        vector_within(fit.slopes, error / max(len(own), 1) / reach),
        rounded(radius, 4, +1),
        tuple(rounded((1 + slack) * gain, 4, +1) for gain in fit.sector),
    )


def _affine(term: Expression) -> tuple[dict[int, Fraction], Fraction] | None:
    try:
        return affine_form(term.tree)
    except InvalidInput:
        return None  # too large to multiply out, so it is treated like any other term


def float_fits(terms: Sequence[Expression], envelopes: Sequence[Envelope | None]) -> list[Fit]:
    return [
        Fit(float(one.offset), floats(one.slopes), float(one.radius), floats(one.sector))
        if one
        else Fit(0, np.zeros(len(term.variables)), 0, np.zeros(len(term.variables)))
        for term, one in zip(terms, envelopes, strict=True)
    ]


class LeafSolver:
    def __init__(self, ellipsoid: Ellipsoid, terms: Sequence[Expression], noise: Array, rate: float, aim: Aim) -> None:
        self.ellipsoid, self.terms, self.noise, self.rate, self.aim = ellipsoid, terms, noise, rate, aim
        self.size = len(ellipsoid.center)
        gain = floats(ellipsoid.claim.K)
        self.gain = np.pad(gain, ((0, 0), (0, self.size + len(terms) - gain.shape[1])))

    def solve(
        self,
        low: Array,
        high: Array,
        cut: Sequence[int],
        envelopes: Sequence[Envelope | None],
        plants: Sequence[Plants],
    ) -> Solved | None:
        """`cut` lists the variables whose bounds say more than B < gamma does."""
        center, size = self.ellipsoid.center, self.size
        reach = np.maximum(np.abs(high - center), np.abs(low - center))
        relaxation = relax(self.terms, float_fits(self.terms, envelopes), plants, self.noise, center, reach)
        inputs = self.gain @ relaxation.features
        inputs[:, 0] += floats(self.ellipsoid.claim.offset) - center[len(self.noise) :]
        successor = self.ellipsoid.root @ np.vstack([relaxation.successor, inputs])
        effects = np.linalg.norm(successor[:, 1 + size :], axis=0)
        summands = self._summands(relaxation, effects)
        sides = np.eye(len(relaxation.peaks))[[1 + i for i in cut]]
        sides[:, 0] = (center - (high + low) / 2)[list(cut)]
        half_widths = ((high - low) / 2)[list(cut)]
        procedure = self._procedure(relaxation, successor, summands, sides / half_widths[:, None])
        useless = self.aim.c if np.isfinite(self.aim.c) else np.inf
        found = least_constant(procedure, self.aim.resolution, self.aim.c, useless)
        if found is None:
            return None
        c, y = found
        on_summands, on_sides = y[: len(summands)], y[len(summands) : -1] / half_widths**2
        bounds = self._bound_multipliers(relaxation, summands, on_summands)
        leaf = Leaf(
            envelopes=tuple(envelopes),
            enclosures=(),
            residuals=tuple(bounds[: len(self.terms)]),
            errors=tuple(bounds[len(self.terms) :]),
            sides=tuple((i, self._multiplier(weight)) for i, weight in zip(cut, on_sides, strict=True)),
            level=rounded(y[-1], 12),
        )
        return Solved(c, leaf, plants, effects * relaxation.peaks[1 + size :])

    def _summands(self, relaxation: Relaxation, effects: Array) -> list[_Summand]:
        """Those that hardly matter join the constant."""
        first_error = len(self.terms)
        sizes = relaxation.gains * (np.abs(relaxation.forms) @ relaxation.peaks)
        harms = sizes * effects[:, None]
        harms[:first_error][sizes[:first_error] > 0] = np.inf  # a residual also acts through the errors
        ranked = np.sort(harms[harms > 0])
        negligible = int(np.searchsorted(np.cumsum(ranked), self.aim.resolution / 4))
        kept = harms >= (ranked[negligible] if negligible < len(ranked) else np.inf)
        bundled = kept[first_error:].sum() > _MAX_SUMMANDS
        typical = relaxation.gains * relaxation.form_peaks(self.ellipsoid.factor)
        summands = []
        for j, constant in enumerate(relaxation.constants):
            slack = 1 + self.aim.error_slack if j >= first_error else 1
            # Second opinions may find a negligible bound up to twice as large.
            if total := constant + 2 * sizes[j, ~kept[j]].sum():
                summands.append(_Summand(j, [-1], np.array([slack * total]), np.ones(1)))
            forms = np.flatnonzero(kept[j]).tolist()
            for group in [forms] if forms and bundled and j >= first_error else [[k] for k in forms]:
                shares = typical[j, group] / typical[j, group].sum()
                summands.append(_Summand(j, group, slack * relaxation.gains[j, group], shares))
        return summands

    def _procedure(
        self, relaxation: Relaxation, successor: Array, summands: Sequence[_Summand], sides: Array
    ) -> Procedure:
        """In coordinates where the ellipsoid is the unit ball and each channel is at most 1."""
        size, peaks = self.size, relaxation.peaks[1 + self.size :]
        channels = sorted({summand.channel for summand in summands})
        forms = sorted({k for summand in summands for k in summand.forms if k >= 0})
        width = 1 + size + len(channels)
        to_v = np.zeros((len(relaxation.peaks), width))
        to_v[0, 0], to_v[1 : 1 + size, 1 : 1 + size] = 1, self.ellipsoid.factor
        to_v[[1 + size + j for j in channels], np.arange(1 + size, width)] = peaks[channels]
        z = np.arange(1, 1 + size)
        base = -(successor @ to_v).T @ (successor @ to_v)
        base[z, z] += self.rate
        vectors = np.vstack([np.eye(width), relaxation.forms[forms] @ to_v, sides @ to_v])
        linear = np.zeros((len(vectors), len(summands) + len(sides) + 1))
        owners = np.full(linear.shape[1], -1)
        form_rows = {-1: 0} | {k: width + row for row, k in enumerate(forms)}
        for column, summand in enumerate(summands):
            squares = (summand.gains / peaks[summand.channel]) ** 2
            linear[[form_rows[k] for k in summand.forms], column] = -squares / summand.shares
            owners[column] = 1 + size + channels.index(summand.channel)
        linear[0, len(summands) :] = -1
        linear[width + len(forms) :, len(summands) : -1] = np.eye(len(sides))
        linear[z, -1] = 1
        first_error = 1 + size + int(np.searchsorted(channels, len(self.terms)))
        stages = [
            (np.flatnonzero(owners >= first_error), np.arange(first_error, width)),
            (np.flatnonzero((owners > 0) & (owners < first_error)), np.arange(1 + size, first_error)),
            (np.array([len(owners) - 1]), z),
        ]
        return Procedure(base, vectors, linear, owners, stages)

    def _bound_multipliers(self, relaxation: Relaxation, summands: Sequence[_Summand], weights: Array) -> list[Sparse]:
        rows: list[list[tuple[int, Fraction]]] = [[] for _ in relaxation.constants]
        for summand, weight in zip(summands, weights, strict=True):
            j = summand.channel
            for k, share in zip(summand.forms, summand.shares, strict=True):
                if k < 0:
                    position = 0
                elif j < len(self.terms):
                    position = 1 + self.terms[j].variables.index(k)
                else:
                    position = 1 + k - relaxation.first_forms[j - len(self.terms)]
                rows[j].append((position, self._multiplier(weight / share / relaxation.peaks[1 + self.size + j] ** 2)))
        return [tuple(row) for row in rows]

    def _multiplier(self, share: float) -> Fraction:
        return rounded(self.ellipsoid.level(share), 12)
