"""Writes the cases that are too large to keep: the ring of pendulums, and a long noisy log."""

from pathlib import Path

import numpy as np
import yaml

from ddcbc_verify.numerics.evaluate import Array


def write_ring(folder: Path, pendulums: int) -> Path:
    """Each pendulum is pulled by the next. The log is one run of 10 steps for each, started across the state set."""
    generator = np.random.default_rng(pendulums)
    angles, speeds = generator.uniform(-3, 3, (2, pendulums, pendulums))
    rows = []
    for _ in range(11):
        torques = generator.uniform(-20, 20, angles.shape)
        rows.append(np.hstack([angles, speeds, torques]))
        pull = 0.2 * (np.roll(angles, -1, axis=1) - angles)
        angles, speeds = angles + 0.05 * speeds, speeds + 0.05 * (0.5 * np.sin(angles) - 0.1 * speeds + pull + torques)
    a, w, u = ([f"{letter}{i}" for i in range(pendulums)] for letter in "awu")
    keys = {
        "states": a + w,
        "inputs": u,
        "dictionary": [f"sin({name})" for name in a],
        "sets": {
            "state": {name: [-3, 3] for name in a + w},
            "input": {name: [-20, 20] for name in u},
            "initial": {name: [-0.05, 0.05] for name in a + w} | {name: [-0.01, 0.01] for name in u},
        },
    }
    return _write(folder, f"ring_{2 * pendulums}", keys, a + w + u, list(np.stack(rows, axis=1)))


def write_long_log(folder: Path, rows: int) -> Path:
    """One run of a hanging pendulum under a random torque, with uniform noise of 0.002 in each step."""
    generator = np.random.default_rng(0)
    log = np.column_stack([np.zeros((rows, 2)), generator.uniform(-8, 8, rows)])
    angle = speed = 0.0
    for row, (first, second) in zip(log, generator.uniform(-0.002, 0.002, (rows, 2)), strict=True):
        row[:2] = angle, speed
        angle, speed = angle + 0.05 * speed + first, speed + 0.05 * (row[2] - 5 * np.sin(angle) - speed) + second
    keys = {
        "states": ["angle", "speed"],
        "inputs": ["torque"],
        "dictionary": ["sin(angle)"],
        "noise": 0.002,
        "sets": {
            "state": {"angle": [-1, 1], "speed": [-3, 3]},
            "input": {"torque": [-8, 8]},
            "initial": {"angle": [-0.3, 0.3], "speed": [-0.3, 0.3]},
        },
    }
    return _write(folder, f"log_{rows}", keys, ["angle", "speed", "torque"], [log])


def _write(folder: Path, name: str, keys: dict[str, object], columns: list[str], runs: list[Array]) -> Path:
    files = [f"{name}_{number}.csv" for number in range(len(runs))]
    for file, run in zip(files, runs, strict=True):
        np.savetxt(folder / file, run, fmt="%.17g", delimiter=",", header=",".join(columns), comments="")
    return write_case(folder, name, keys | {"data": {"file": files}, "require": {"horizon": "infinite"}})


def write_case(folder: Path, name: str, keys: dict[str, object]) -> Path:
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(keys))
    return path
