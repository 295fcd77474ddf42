"""Exported code in a loop with the true plant. Compiled C is called through ctypes, under the Python export's names."""

import ctypes
import itertools
import math
import shutil
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ddcbc_verify.core.pieces import CLOCK, LEVEL, energy
from ddcbc_verify.numerics.evaluate import evaluate_all
from ddcbc_verify.outputs.code import listing_of, load, write

C_FLAGS = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wconversion", "-Wdouble-promotion", "-Werror"]
KINDS = ("python", "double", "single")
SUBSTEPS = 4


def exported(result, kind, folder):
    """`kind` is "python", or the precision of C."""
    if kind == "python":
        return load(listing_of(result))
    compiler = shutil.which("gcc") or shutil.which("clang") or pytest.skip("there is no C compiler")
    (folder / f"{kind}.c").write_text(write(listing_of(result, kind), "c", "law"), encoding="utf-8")
    command = [compiler, *C_FLAGS, "-O1", "-shared", "-fPIC", f"{kind}.c", "-lm", "-o", f"{kind}.so"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    library, real = ctypes.CDLL(str(folder / f"{kind}.so")), {"double": ctypes.c_double, "single": ctypes.c_float}[kind]
    library.law_barrier.restype = real

    def array(values):
        return (real * len(values))(*values)

    def init():
        library.law_init(memory := array([0.0] * (result.problem.size + 100)))
        return memory

    def command(function):
        def call(memory, *given):
            function(memory, *map(array, given), u := array([0.0] * len(result.problem.inputs)))
            return list(u)

        return call

    return SimpleNamespace(
        init=init,
        step=command(library.law_step),
        safety_filter=command(library.law_safety_filter),
        barrier=lambda x, u=(): library.law_barrier(array(x), array(u)),
        monitor=lambda x, u=(): bool(library.law_monitor(array(x), array(u))),
    )


def corners(problem):
    return [*itertools.product(*(map(float, ends) for ends in problem.initial_set.bounds[: len(problem.states)]))]


def reckless(problem, random):
    """Each gives what is wanted at step k in the state x."""
    count = len(problem.inputs)
    ends = np.array([[float(end or 0) for end in ends] for ends in problem.input_set.bounds[len(problem.states) :]])
    low, high = ends[:count].T + np.array([[-0.5], [0.5]])
    odd = [math.nan, math.inf, -math.inf, 1e38, -1e300, 5e-324]
    return {
        "high": lambda k, x: high,
        "low": lambda k, x: low,
        "swinging": lambda k, x: high if k // 7 % 2 else low,
        "random": lambda k, x: random.uniform(low, high),
        "no number": lambda k, x: random.choice(odd, count),
    }


def run(result, code, start, steps, random, wanted=None, model=None):
    """Yields (the true point, what was wanted, what was commanded). Noise, disturbances and the actuator's error are at
    their ends: of some random choices, the one that takes the state furthest out.
    """
    problem, claim = result.problem, result.pieces
    n, m, names = len(problem.states), len(problem.inputs), problem.names
    noise, tolerance = np.array(problem.noise, float), np.array(problem.tolerance or [0] * m, float)
    memory, x, history = code.init(), np.array(start), []
    level, energies = claim.schedule and float(claim.schedule.start), np.zeros(n)
    cells = [cell.name for cell in claim.controller.memory]
    first_cell = m * (claim.controller.first is not None) + len(problem.past)
    for k in range(steps):
        before = list(memory[first_cell : first_cell + len(cells)])
        request = wanted and list(wanted(k, x))
        u = code.safety_filter(memory, x, request) if wanted else code.step(memory, x)
        history.append(np.concatenate([x, u + tolerance * random.choice([-1, 1], m)]))
        past = [
            history[k - value.lag][value.variable] if k >= value.lag else _before(problem, value, k, history[0])
            for value in problem.past
        ]
        outside = [float(random.choice([signal.low, signal.high])) for signal in problem.disturbances]
        zeta = np.concatenate([history[-1], past, outside])
        held = memory[first_cell : first_cell + len(cells)] if problem.is_sampled else before
        hidden = {LEVEL: level, CLOCK: 0} | dict(zip(map(energy, problem.states), energies, strict=True))
        yield dict(zip((*names, *cells), (*zeta, *held), strict=True)) | hidden, request, u

        if problem.rms:
            running, share = np.array([[rms.running, 1 / rms.memory] for rms in problem.rms], float).T
            noise = np.sqrt((running**2 - (1 - share) * energies) / share) * 0.999999 * (k % 9 > 5)
            energies = (1 - share) * energies + share * noise**2
        noises = noise * random.choice([-1, 1], (4, n))
        if problem.continuous:
            options = _flow(model or problem.model, np.tile(zeta, (4, 1)), noises, float(claim.period))
        else:
            options = evaluate_all(model or problem.model, zeta) + noises
        x = max(options, key=lambda option: code.barrier(option, u))
        if schedule := claim.schedule:
            rate, c, period = float(schedule.rate), float(schedule.c), float(claim.period or 0)
            share = (math.expm1(rate * period) / rate if rate else period) if problem.continuous else None
            level = rate * level + c if share is None else level + (rate * level + c) * share


def _flow(model, points, noises, period):
    """By the classical Runge-Kutta rule."""
    n, h = noises.shape[1], period / SUBSTEPS

    def slope(x):
        return evaluate_all(model, np.hstack([x, points[:, n:]])) + noises

    x = points[:, :n]
    for _ in range(SUBSTEPS):
        a = slope(x)
        b = slope(x + h / 2 * a)
        c = slope(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c))
    return x


def keeps_limits(problem, point):
    def values(region):
        return [face.at(point) for face in region.constraints(problem.names)]

    inside = all(value < 0 for value in values(problem.state_set)) and all(v <= 0 for v in values(problem.input_set))
    return inside and all(max(values(region)) > 0 for region in problem.unsafe_sets)


def _before(problem, value, k, first):
    """A value from before the start is at rest, unless the initial set bounds it."""
    index = len(first) + problem.past.index(replace(value, lag=value.lag - k))
    low, _ = problem.initial_set.bounds[index]
    return first[value.variable] if low is None else float(low)
