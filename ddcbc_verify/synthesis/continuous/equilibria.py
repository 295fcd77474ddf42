"""The points at which a plant can rest, the most promising first."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import least_squares

from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Limits
from ddcbc_verify.numerics.rounding import floats, vector_within
from ddcbc_verify.synthesis.continuous.loops import Loop
from ddcbc_verify.synthesis.continuous.setting import Setting

Rest = tuple[Array, tuple[int, ...]]
"""A point, and the states that drift on from there. No derivative depends on those."""

_DISTINCT, _DISTINCT_SETPOINTS = 0.02, 0.3
"""Of the spread of the starts. Where the inputs are free to choose, nearby points would only repeat a search."""


def equilibria(setting: Setting, controller: Controller | None = None) -> list[Rest]:
    """With `controller` they have its memory too. Without, the inputs are free."""
    unread = tuple(sorted(set(range(setting.states)) - setting.read()))
    problem, distinct = setting.problem, _DISTINCT if controller else _DISTINCT_SETPOINTS
    limited = {name for region in (problem.state_set, problem.reach) if region for name in region.named(problem.names)}
    for drifting in dict.fromkeys([(), tuple(i for i in unread if problem.names[i] not in limited), unread]):
        found: list[Rest] = []
        for target, scale in _targets(setting):
            point = _rest_near(setting, controller, floats(vector_within(target, scale / 5)), scale, drifting)
            if point is not None and _is_allowed(setting, point, drifting):
                gaps = [np.abs(point - other)[: setting.states] / setting.spread(point) for other, _ in found]
                found += [(point, drifting)] * all(gap.max() > distinct for gap in gaps)
        if found and len(drifting) < setting.states:
            return found
    return []


def _targets(setting: Setting) -> Iterator[tuple[Array, Array]]:
    """States to rest near, each with the size of what counts as near."""
    problem, starts = setting.problem, np.vstack(setting.starts)[:, : setting.states]
    middle = (starts.min(axis=0) + starts.max(axis=0)) / 2
    for region in (problem.reach,) if problem.reach else (problem.state_set, problem.domain):
        low, high = setting.box(region)
        if (closed := np.isfinite(high - low) & (high > low)).any() or problem.reach:
            inset = np.minimum(setting.spread(middle), (high - low) / 2)
            target = np.where(closed, (low + high) / 2, np.clip(middle, low + inset, high - inset))
            yield target, np.where(closed, (high - low) / 2, setting.spread(target))
    for target in (middle, 0 * middle, *starts[:4]):
        if problem.reach is None or not problem.inputs:
            yield target, setting.spread(target)


def _rest_near(
    setting: Setting, controller: Controller | None, target: Array, scale: Array, drifting: tuple[int, ...]
) -> Array | None:
    rows = [row for row in range(setting.states) if row not in drifting]
    low, high = setting.input_low, setting.input_high
    limited = np.isfinite(high - low) & (high > low)
    memory = [float(cell.start) for cell in controller.memory] if controller else []
    guess = np.concatenate([target, np.where(limited, (low + high) / 2, np.clip(0, low, high)), memory])
    loop = Loop(setting, controller or Controller(), None, guess)
    slopes = np.abs(setting.jacobian(guess))
    nearby = np.tile(guess, (2 * setting.states, 1))
    nearby[:, : setting.states] += np.vstack([np.diag(scale), -np.diag(scale)])
    sizes = np.nan_to_num(np.abs(setting.rates(nearby))).max(axis=0)
    sizes = np.where(sizes > 0, sizes, (sizes / scale).max() * scale if sizes.any() else scale)
    effects = (slopes[:, setting.inputs] / sizes[:, None]).max(axis=0)
    inputs = np.where(limited, (high - low) / 2, 100 / np.where(effects > 0, effects, 100))
    units = np.concatenate([scale, inputs * (30 if setting.problem.reach else 1), np.ones(len(memory))])

    def misses(step: Array) -> Array:
        point = guess + units * step
        rates = (setting.rates(point) / sizes)[rows]
        moved = ((loop.sampled(point[None])[0] - point) / units)[setting.states :] if controller else []
        return np.asarray(np.nan_to_num(np.concatenate([rates, moved]), nan=1e3))

    if (step := _root(misses, len(guess))) is None:
        return None
    # Digits that a target's size cannot tell apart would only clutter the law and the faces.
    point = guess + units * step
    for share in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-9):
        short = floats(vector_within(point, share * units))
        if np.abs(misses((short - guess) / units)).max() < 1e-6:
            return short
    return np.asarray(point)


def _root(misses: Callable[[Array], Array], size: int) -> Array | None:
    """One near 0: the pull towards 0 is let go by degrees."""
    step = np.zeros(size)
    for pull in (1e-2, 1e-4, 1e-7):
        if np.abs(misses(step)).max(initial=0) < 1e-10:
            break
        anchor = step * (pull < 1e-2)
        step = least_squares(
            lambda at, pull=pull, anchor=anchor: np.append(misses(at), pull * (at - anchor)),
            step, method="lm", xtol=1e-14, ftol=1e-14, gtol=1e-15, max_nfev=40 * (size + 1),
        ).x  # fmt: skip
    return step if np.abs(misses(step)).max(initial=0) < 1e-7 else None


def _is_allowed(setting: Setting, point: Array, drifting: tuple[int, ...]) -> bool:
    limits, whole = Limits(setting.problem), setting.whole(point)
    return bool(drifting) or bool(limits.kept(whole) and limits.reached(whole))
