"""Simulated runs of a loop, which show what is worth trying to prove."""

from dataclasses import dataclass

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.integration import Integrator
from ddcbc_verify.numerics.membership import Limits
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.synthesis.continuous.loops import Loop

_RUNS, _WORK = 40, 600
_MOST_SAMPLES = 300
_ESCAPED = 3e3
"""Times the spread of the starts."""


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`points[k, run]` is z at `times[k]`, or NaN once the run has ended. `safe_for` is the first time of a breach."""

    times: Array
    points: Array
    safe_for: float
    keeps_domain: bool

    def visited(self, loop: Loop, duration: float | None = None) -> Array:
        """As the points of an arena. All are taken just after a sample."""
        due = self.times <= (duration or np.inf)
        points, times = self.points[due], np.broadcast_to(self.times[due, None, None], (*self.points[due].shape[:2], 1))
        parts = [points, *[0 * times] * bool(loop.period), *([times / duration] if duration else [])]
        flat = np.concatenate(parts, axis=-1).reshape(times.size, -1)
        return np.asarray(flat[np.isfinite(flat).all(axis=1)])


def rehearse(loop: Loop, duration: float) -> Rehearsal:
    """Of the nominal plant. Where there would be too many samples, a law without memory acts all the time."""
    setting, states = loop.setting, loop.setting.states
    starts = loop.started(np.vstack([cloud.points[: max(_RUNS // len(loop.starts), 8)] for cloud in loop.starts]))
    spread = setting.spread(loop.center)
    integrator, period = Integrator(1e5 * spread), float(loop.period or 0)
    limits, most_work = Limits(setting.problem), setting.work + _WORK
    low, high = setting.box(None if setting.problem.inputs else setting.problem.domain)
    far = np.where(np.isin(np.arange(states), loop.drifting), np.inf, _ESCAPED * spread)
    limit = stated_box(setting.problem.state_set)
    low = np.max([low, limit[0][:states], loop.center[:states] - far], axis=0)
    high = np.min([high, limit[1][:states], loop.center[:states] + far], axis=0)

    def rates(points: Array) -> Array:
        """A run that has ended comes to a halt, or its escape would slow the others. All halt if work runs out."""
        at = points[:, :states]
        setting.work += 0.1
        if setting.work > most_work:
            return 0 * at
        beyond = (np.maximum(at - high, low - at) / (spread + np.abs(at - loop.center[:states]))).max(axis=1)
        return np.asarray(setting.rates(points) * (1 - 50 * beyond).clip(0, 1)[:, None] ** 2)

    if period and (duration < _MOST_SAMPLES * period or loop.controller.memory):
        times: Array = period * np.arange(min(int(duration / period) + 2, 10 * _MOST_SAMPLES), dtype=np.float64)
        path = [starts]
        for _ in times[1:]:
            held = path[-1][:, states:]
            moved = integrator.path(
                lambda runs, at, held=held: rates(np.hstack([at, held[runs]])),  # type: ignore[misc]
                path[-1][:, :states],
                times[1:2],
            )
            path.append(loop.sampled(np.hstack([moved[0], held])))
        points = np.array(path)
    else:

        def lawful(at: Array) -> Array:
            return loop.sampled(np.pad(at, ((0, 0), (0, len(loop.names) - states))))

        times = np.unique([*np.linspace(0, duration, 100), *np.geomspace(1e-5 * duration, duration, 150)])
        moved = integrator.path(lambda _, at: rates(lawful(at)), starts[:, :states], times[1:])
        points = np.concatenate([starts[None], lawful(moved.reshape(-1, states)).reshape(*moved.shape[:2], -1)])
    whole = setting.whole(points)
    left = np.logical_or.accumulate(limits.outside_domain(whole), axis=0)
    ended = left & (not setting.problem.inputs)
    near = np.abs(points[..., :states] - loop.center[:states]) < far
    breached = ~(limits.kept(whole) & near.all(axis=-1) | ended).all(axis=1)
    points[ended] = np.nan
    return Rehearsal(times, points, float(times[breached].min(initial=np.inf)), not left.any())
