"""Ellipsoids that follow the runs from an initial set, one for each step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.closed_loop.areas import Barrier, Entry, Random, Sublevel, finite

_SAMPLES = 400
_SPARE = 1.08
"""What is uncertain in a step is taken to be this much larger, which leaves the prover its room."""
_THICKNESS = 2e-3


def links(entry: Entry, metric: Barrier, pace: float, random: Random) -> Iterator[Barrier]:
    """Each has V ≤ 1 at all arrivals from the last. They end where all runs have left the domain.

    `metric` says which directions matter, and `pace` how much it shrinks in a step.
    """
    thickness = _THICKNESS * pace
    while len(arrivals := entry.draw(_SAMPLES, random)) or len(arrivals := _stragglers(entry, random)):
        if isinstance(entry.area, Sublevel):
            link = _image(entry.area.barrier, metric, thickness, random)
        else:
            link = _enclosing(arrivals, metric, max(thickness, 1e-3))
        if link is None:
            raise Lost
        highest, _ = entry.highest(link, random, rounds=8)
        stretch = np.sqrt(highest) * (1 + (thickness if isinstance(entry.area, Sublevel) else 0.01))
        yield (link := replace(link, root=link.root * max(stretch, 1)))
        entry = Entry(entry.loop, Sublevel(link, 1), stepped=True)


class Lost(Exception):
    """A link has reached points where the loop is undefined."""


def is_safe(link: Barrier, random: Random) -> bool:
    return not link.loop.broken(Sublevel(link, 1.02, 0.3).draw(4 * _SAMPLES, random)).any()


def _stragglers(entry: Entry, random: Random) -> Array:
    return entry.draw(20 * _SAMPLES, random)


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
    noises = sum(loop.rooms(loop.applied(points, shares))).max(axis=0)  # type: ignore[union-attr]
    lines = np.vstack([axes * np.ptp(misses, axis=0)[:, None] / 2, (metric.whitening[:, loop.states] * noises).T])
    main = slopes[1:].T @ slopes[1:]
    parts = [main, *(_SPARE**2 * np.outer(line, line) for line in lines)]
    parts.append((thickness**2 * sum(map(np.trace, parts)) + 1e-12) * np.eye(order))
    sizes = np.sqrt([np.trace(part) for part in parts])
    spread = sizes.sum() * sum(part / size for part, size in zip(parts, sizes, strict=True) if size > 0)
    return Barrier(loop, metric.center + metric.root @ center, metric.root @ np.linalg.cholesky(spread))
