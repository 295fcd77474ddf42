"""All that one convex program takes as given, in the coordinates where the last design is the unit ball."""

from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.numerics.evaluate import Array, evaluate_all
from ddcbc_verify.synthesis.quadratic.design import MARGIN, Choices, Design
from ddcbc_verify.synthesis.quadratic.plant import Box, Channel, Linearised, linearise
from ddcbc_verify.synthesis.quadratic.sets import Limit

_TANGENT_BOX = 1e-4
_ROOM_TO_CHANGE = 1.2, 3.0
"""How much larger the next gains may be, as they act on misread past inputs and on roundoff."""


@dataclass(frozen=True, eq=False)
class Setting:
    """`whiten` takes the outputs to the program's coordinates, in which `matrix` and the channels are.

    `closed` and `slips` are the channels under the law, and `open` those for inputs that are given.
    Each input is within `wobble` of its affine part, of which `slip` is not in the law's expression.
    """

    base: Design
    choices: Choices
    linearised: Linearised
    matrix: Array
    closed: list[Channel]
    slips: list[Channel]
    open: list[Channel]
    limits: list[Limit]
    cancellation: Array
    rounding: Array
    slip: Array
    wobble: Array


def setting_for(base: Design, choices: Choices) -> Setting | None:
    """`None` where a term is undefined on the box."""
    plant, order, box = base.task.plant, len(base.root), box_for(base, choices)
    linearised = linearise(plant, base.center, box, choices.shape or "band", base.factor, choices.settled**-0.5)
    if linearised is None:
        return None
    whiten = np.eye(len(linearised.matrix))
    whiten[:order, :order] = np.linalg.inv(base.root)
    steering = linearised.matrix[:, [1 + i for i in plant.inputs]]
    cancellation, widths = _cancellation(base, linearised, whiten[:order] @ steering, whiten[:order], box)
    cancellation *= choices.cancels
    rounding = _ROOM_TO_CHANGE[1] * roundoff(base, cancellation, choices.roundoff)
    slip = plant.tolerance + _ROOM_TO_CHANGE[0] * misreading(base) + rounding
    residuals = linearised.residuals if choices.shape else []
    closed = [*linearised.others]
    for k, channel in enumerate(residuals):
        fit = linearised.envelopes[k // 2]
        size = fit.radius if channel.rows is None else float(fit.sector.any())
        closed.append(replace(channel, columns=channel.columns + size * steering @ cancellation[:, [k // 2]]))
    slips = [Channel(steering[:, [k]] * bound) for k, bound in enumerate(slip)]
    given = [*linearised.others, *residuals]
    # Each bound and its channel are made alike in size, so that their multiplier is near 1.
    units = np.ones(len(whiten))
    for channel in (channel for channel in given if channel.rows is not None and channel.columns.any()):
        lines = linearised.matrix[channel.rows]
        constants = np.hstack([lines[:, :1], *(other.columns[channel.rows] for other in given if other.rows is None)])
        height = np.linalg.norm(np.hstack([constants / choices.settled**0.5, lines[:, 1:] @ base.factor]))
        units[channel.rows] = np.sqrt(np.linalg.norm(units[:, None] * whiten @ channel.columns) / (height or 1))
    whiten *= units[:, None]

    def whitened(channel: Channel) -> Channel:
        unit = units[channel.rows].max(initial=0) or 1 if channel.rows else 1
        return replace(channel, columns=(1 + MARGIN) * whiten @ channel.columns / unit)

    return Setting(
        base,
        choices,
        linearised,
        whiten @ linearised.matrix,
        [*map(whitened, closed)],
        [*map(whitened, slips)],
        [*map(whitened, given)],
        [*_limits(base), *_sides(base, box if choices.shape else None)],
        cancellation,
        rounding,
        slip,
        slip + np.abs(cancellation) @ widths,
    )


def box_for(base: Design, choices: Choices) -> Box:
    plant, sets = base.task.plant, base.task.sets
    radii = choices.growth * base.extent if choices.shape else _TANGENT_BOX * np.minimum(base.extent, base.task.scale)
    radii = np.where(plant.spread > 0, plant.spread, radii) if choices.shape else radii
    low, high = base.center - radii, base.center + radii
    if choices.shape and sets.has_first:
        first_low, first_high = sets.start_box(base.first)
        seen = plant.kept + plant.inputs
        low[seen] = np.minimum(low, first_low - MARGIN * radii)[seen]
        high[seen] = np.maximum(high, first_high + MARGIN * radii)[seen]
    fixed = sets.box[0] >= sets.box[1]
    return np.where(fixed, low, np.maximum(low, sets.box[0])), np.where(fixed, high, np.minimum(high, sets.box[1]))


def misreading(design: Design) -> Array:
    """What each input's law is off by, since it knows the past inputs only to within their tolerance."""
    plant = design.task.plant
    tolerances = np.zeros(len(design.center))
    tolerances[plant.inputs] = plant.tolerance
    return np.asarray(np.abs(design.gain) @ tolerances[plant.present][plant.kept])


def roundoff(design: Design, cancellation: Array, precision: float) -> Array:
    """About how far each law is off, if its arguments, its numbers and its arithmetic have this precision."""
    plant, largest = design.task.plant, np.abs(design.center) + design.extent
    corners = design.center + design.extent * np.array([[-1], [0], [1]])
    terms = np.nan_to_num(np.abs(evaluate_all(plant.terms, corners))).max(axis=0)
    sums = largest[plant.inputs] + np.abs(design.gain) @ design.extent[plant.kept] + np.abs(cancellation) @ terms
    return np.asarray(precision * (2 * np.abs(design.gain) @ largest[plant.kept] + (4 + len(design.root)) * sums))


def _cancellation(
    base: Design, linearised: Linearised, steering: Array, whiten: Array, box: Box
) -> tuple[Array, Array]:
    """The gains on the terms that leave least of them in B, and how far each term strays from its plane."""
    plant, radii = base.task.plant, np.maximum(box[1] - base.center, base.center - box[0])
    inexact = [i for i in plant.kept if plant.present[i] in plant.inputs and plant.tolerance.any()]
    known = [set(term.variables) <= set(plant.kept) - set(inexact) for term in plant.terms]
    effects = whiten[:, : len(whiten)] @ plant.nominal[:, 1 + len(radii) :]
    units = base.task.scale[plant.inputs]
    gains = -units[:, None] * (np.linalg.pinv(steering * units, 1e-9) @ effects) * known
    gains *= np.abs(gains) * np.linalg.norm(steering, axis=0)[:, None] > 1e-9 * np.linalg.norm(effects, axis=0)
    pairs = zip(plant.terms, linearised.envelopes, strict=True)
    return gains, np.array([fit.radius + fit.sector @ radii[list(term.variables)] for term, fit in pairs])


def _limits(base: Design) -> list[Limit]:
    return [limit for limit, _ in base.usage if limit.kind != "box"]


def _sides(base: Design, box: Box | None) -> list[Limit]:
    """Those sides of the box that the limits do not already keep."""
    plant, axes = base.task.plant, np.eye(len(base.center))
    return [
        Limit(plant.problem.names[i], "box", sign * axes[[i]], sign * ends[i])
        for sign, ends, outer in zip((-1, 1), box or (), base.task.sets.box, strict=False)
        for i in plant.boxed
        if ends[i] != outer[i]
    ]
