"""Ellipsoids that follow the runs from an initial set, one for each step."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.closed_loop.areas import Barrier, Entry, Random, Start, Sublevel, finite
from ddcbc_verify.synthesis.closed_loop.claims import Chain
from ddcbc_verify.synthesis.closed_loop.fitting import Invariant
from ddcbc_verify.synthesis.closed_loop.survey import Survey

LONGEST = 120
_MOST_CUTS, _MOST_LINKS = 4, 240
"""For the parts of starts: how often one is halved, and the links that are tried for all."""
_SAMPLES = 400
_SPARE = 1.08
"""What is uncertain in a step is taken to be this much larger, which leaves the prover its room."""
_THICKNESS = 2e-3


def chains_into(survey: Survey, end: Invariant) -> list[Chain] | None:
    """For each initial set, until its runs enter `end`. `None` if a chain meets a limit, or is too long."""
    metric = replace(end.barrier, root=end.barrier.root * np.sqrt(end.level + end.barrier.offset))
    return _for_each(survey, metric, 1 - end.rate, end, None)


def open_chains(survey: Survey, length: int | None = None) -> list[Chain] | None:
    """Until all runs have left the domain, or else of this `length`."""
    return _for_each(survey, survey.guess, 0.1, None, length)


def _for_each(
    survey: Survey, metric: Barrier, decay: float, end: Invariant | None, length: int | None
) -> list[Chain] | None:
    """An ellipsoid overshoots the corners of a start, and by less where that is cut into parts."""
    chains, pending, links = list[Chain](), [(start, 0) for start in reversed(survey.starts)], 0
    while pending:
        start, cuts = pending.pop()
        chain, is_whole = _chain(start, metric, decay, end, length)
        links += len(chain) * bool(cuts)
        if links > _MOST_LINKS:
            return None
        if is_whole:
            chains.append(chain)
        elif cuts < _MOST_CUTS and len(chain) < _MOST_LINKS / 4 and (halves := _halves(start, metric)):
            pending += [(half, cuts + 1) for half in halves]
        else:
            return None
    return chains


def _halves(start: Start, metric: Barrier) -> list[Start]:
    """Across the state whose range is widest in the metric."""
    loop, bounds = start.loop, start.region.bounds
    widths = (start.high - start.low)[loop.states] * np.linalg.norm(metric.whitening[:, loop.states], axis=0)
    low, high = bounds[state := int(widths.argmax())]
    if low is None or high is None or low == high:
        return []
    parts = ((*bounds[:state], ends, *bounds[state + 1 :]) for ends in pairwise((low, (low + high) / 2, high)))
    halves = [Start(loop, replace(start.region, bounds=part)) for part in parts]
    return [] if any(half.is_empty for half in halves) else halves


def _chain(
    start: Start, metric: Barrier, decay: float, end: Invariant | None, length: int | None
) -> tuple[Chain, bool]:
    """`metric` says which directions matter, and `decay` how much it shrinks in a step. Also whether it got there."""
    loop, random = start.loop, np.random.default_rng(4)
    pieces = [] if start.rests_on_law else [start.piece()]
    entry = Entry(loop, start, stepped=bool(pieces))
    while len(pieces) < (length or LONGEST):
        if not len(arrivals := entry.draw(_SAMPLES, random)) and not len(arrivals := entry.draw(20 * _SAMPLES, random)):
            return pieces, True
        if end and (end.barrier(arrivals) < end.level).all():
            room = 0.2 * decay * (end.level + end.barrier.offset)
            if entry.highest(end.barrier, random)[0] < end.level - room:
                return pieces, True
        if isinstance(entry.area, Sublevel):
            link, spare = _image(entry.area.barrier, metric, _THICKNESS * decay, random), 10 * _THICKNESS * decay
        else:
            link, spare = _enclosing(arrivals, metric, 1e-3), 0.01
        if link is None:
            return pieces, False
        stretch = np.sqrt(max(entry.highest(link, random, rounds=10)[0], 0)) * (1 + spare)
        link = replace(link, root=link.root * max(stretch, 1))
        near = Sublevel(link, 1.02, 0.3).draw(4 * _SAMPLES, random)
        if loop.broken(near).any() or not np.linalg.norm(metric.whitening @ link.root, 2) < 1e3:
            return pieces, False
        pieces.append((link.exact(1e-4 * decay) - 1, *loop.clamps))
        entry = Entry(loop, Sublevel(link, 1), stepped=True)
    return pieces, bool(length)


def _enclosing(points: Array, metric: Barrier, thickness: float) -> Barrier:
    """Nearly the one of least volume, by reweighting the points."""
    y, weights = metric.whitened(points), np.full(len(points), 1 / len(points))
    floor = (thickness * (np.ptp(y, axis=0).max() or 1)) ** 2 * np.eye(y.shape[1])
    for _ in range(100):
        offsets = y - weights @ y
        spread = offsets.T * weights @ offsets + floor
        distances = (offsets * np.linalg.solve(spread, offsets.T).T).sum(axis=1)
        weights = weights * (1 + distances) / (weights @ (1 + distances))
    root = np.linalg.cholesky(spread * max(distances.max(), 1))
    return Barrier(metric.loop, metric.center + metric.root @ (weights @ y), metric.root @ root)


def _image(link: Barrier, metric: Barrier, thickness: float, random: Random) -> Barrier | None:
    """The sum of the link's affine image, of what that misses, and of the noise."""
    loop, order = link.loop, len(link.center)
    points = finite(Sublevel(link, 1, 0.3).draw(2 * _SAMPLES, random))
    shares = loop.extremes(len(points), random)
    images = metric.whitened(loop.step(points, shares, noisy=False))
    if not len(points) or not np.isfinite(images).all():
        return None
    y = np.column_stack([np.ones(len(points)), link.whitened(points)])
    slopes = np.linalg.lstsq(y, images, rcond=None)[0]
    axes = np.linalg.svd(images - y @ slopes, full_matrices=False)[2]
    misses = (images - y @ slopes) @ axes.T
    center = slopes[0] + (misses.max(axis=0) + misses.min(axis=0)) / 2 @ axes
    noises = np.add(*loop.rooms(loop.applied(points, shares))).max(axis=0)
    lines = np.vstack([axes * np.ptp(misses, axis=0)[:, None] / 2, (metric.whitening[:, loop.states] * noises).T])
    main = slopes[1:].T @ slopes[1:]
    parts = [main, *(_SPARE**2 * np.outer(line, line) for line in lines)]
    parts.append((thickness**2 * sum(map(np.trace, parts)) + 1e-12) * np.eye(order))
    sizes = np.sqrt([np.trace(part) for part in parts])
    spread = sizes.sum() * sum(part / size for part, size in zip(parts, sizes, strict=True) if size > 0)
    return Barrier(loop, metric.center + metric.root @ center, metric.root @ np.linalg.cholesky(spread))
