"""Logs of outputs as rigs save them, each with one of the faults that such logs have."""

import numpy as np
from scipy.signal import cont2discrete, lfilter


def steps(random, rows, hold, size=1.0):
    return random.uniform(-size, size, rows // hold + 1).repeat(hold)[:rows]


def response(u, numerator, denominator, period, noise=0.0):
    """Of a plant in continuous time under a held input. `noise` acts as the input does."""
    top, bottom, _ = cont2discrete((numerator, denominator), period)
    return lfilter(top.ravel(), bottom, u + noise)


def bursts(random, rows, size):
    loud = random.random(rows // 5 + 1).repeat(5)[:rows] < 0.02
    return size * random.normal(size=rows) * np.where(loud, 5, 1)


def delayed(u, rows):
    return np.concatenate([np.full(rows, u[0]), u[: len(u) - rows]])


def resonant(random, rows=1500):
    u = steps(random, rows, 3)
    return {"y": lfilter([0, 1], [1, -1.6, 0.9], 0.1 * u + bursts(random, rows, 0.002)), "u": u}


def oversampled(random, rows=20_000):
    u = steps(random, rows, 200)
    return {"y": 20 + response(u, [1], [1, 1.2, 1], 0.005) + 0.004 * random.normal(size=rows), "u": u}


def quantised(random, rows=4000):
    u = steps(random, rows, 40)
    return {"y": np.round(50 + 20 * response(u, [1], [3, 4, 1], 0.1)), "u": 50 + 50 * u}


def flickering(random, rows=4000):
    u = delayed(steps(random, rows, 20), 7)
    y = response(u, [1], [1, 1], 0.02) + 0.01 * random.normal(size=rows)
    return {"y": y, "u": np.round(u + 0.01 * random.normal(size=rows), 2)}


def transport(random, rows=6000):
    u = steps(random, rows, 10)
    return {"y": response(delayed(u, 25), [1], [1, 1], 0.02) + 0.003 * random.normal(size=rows), "u": u}


def dead_time(random, rows=1500):
    u = steps(random, rows, 1)
    return {"y": lfilter([0, 1], [1, -0.9], 0.2 * delayed(u, 3) + bursts(random, rows, 0.002)), "u": u}


def logged_late(random, rows=1500, hold=1):
    u = steps(random, rows, hold)
    return {"y": lfilter([0, 1], [1, -0.9], 0.2 * u + bursts(random, rows, 0.004)), "u": delayed(u, 1)}


def held_and_late(random):
    return logged_late(random, 3000, 8)


def feedback(random, rows=2000):
    """An unstable plant under a controller that follows a stepping reference."""
    y, u, reference, noise = np.zeros(rows + 1), np.zeros(rows), steps(random, rows, 25), bursts(random, rows, 0.004)
    for k in range(rows):
        u[k] = 2 * (reference[k] - y[k])
        y[k + 1] = 1.02 * y[k] + 0.1 * u[k] + noise[k]
    return {"y": y[:-1], "u": u}


def strays(random, rows=3000):
    """The sensor reads 0 at first, and the input has two false values."""
    u = steps(random, rows, 10)
    y = 30 + 5 * response(u, [1], [1, 1], 0.02) + 0.03 * random.normal(size=rows)
    y[:2], u[[503, 1777]] = 0, 0
    return {"y": y, "u": u}


def integrator(random, rows=3000):
    """A cart whose position an encoder counts, kept near the middle by hand."""
    y, speed, u, push = np.zeros(rows + 1), 0.0, np.zeros(rows), steps(random, rows, 15)
    for k in range(rows):
        u[k] = u[k - 1] if k % 5 else push[k] - 0.5 * y[k]
        speed += 0.05 * (u[k] - speed + 0.05 * random.normal())
        y[k + 1] = y[k] + 0.05 * speed
    return {"y": np.round(1000 * y[:-1]), "u": u}


def save(path, columns, digits=6):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, f"%.{digits}g", ",", header=",".join(columns), comments="")
    return path
