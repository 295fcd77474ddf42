"""How much of what any controller could keep safe is proved: `python -m benchmarks.kernel [PLANT ...]`."""

import argparse
import os
import tempfile
import time
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

import ddcbc_verify
from ddcbc_verify.case import build_case
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.numerics.evaluate import evaluate_all

_GRID = 241
_INPUTS = 9
_MOST_SWEEPS = 400
_SHARES = (0.95, 0.9, 0.85, 0.8, 0.7, 0.5)


@dataclass(frozen=True)
class Plant:
    """States x and y within ±`limits`, and |u| ≤ `effort`. An initial box of size s is ±s·`shape`."""

    model: tuple[str, str]
    limits: tuple[float, float]
    effort: float
    dictionary: tuple[str, ...] = ()
    noise: float = 0
    unsafe: tuple[dict, ...] = ()
    shape: tuple[float, float] = (1, 1)

    def case(self, size: float) -> Case:
        def box(halves):
            return {
                name: [-float(f"{half:.4g}"), float(f"{half:.4g}")] for name, half in zip("xy", halves, strict=True)
            }

        return build_case(
            name="kernel",
            states=["x", "y"],
            inputs=["u"],
            dictionary=list(self.dictionary),
            model=list(self.model),
            noise=self.noise,
            data={"simulate": {"steps": 5, "runs": 40 if self.noise else 6}},
            sets={
                "state": box(self.limits),
                "input": {"u": [-self.effort, self.effort]},
                "initial": box(size * np.array(self.shape)),
                "unsafe": list(self.unsafe),
            },
            require={"horizon": "infinite"},
        )


PLANTS = {
    "double integrator": Plant(("x + 0.1*y + 0.005*u", "y + 0.1*u"), (1, 1), 1),
    "Duffing": Plant(("x + 0.05*y", "y + 0.05*(x - x^3 - 0.2*y + u)"), (2, 2), 1, ("x^3",)),
    "inverted pendulum": Plant(
        ("x + 0.01*y", "y + 0.01*(9.8*sin(x) - 0.1*y + u)"), (1.5, 4), 6, ("sin(x)",), shape=(1, 2)
    ),
    "Van der Pol": Plant(("x + 0.05*y", "y + 0.05*(y - x^2*y - x + u)"), (2, 2), 1, ("x^2*y",)),
    "non-minimum phase, noisy": Plant(("1.02*x + 0.05*y - 0.02*u", "0.97*y + 0.06*u"), (1, 2), 1, noise=0.001),
    "hanging pendulum, noisy": Plant(
        ("x + 0.05*y", "y + 0.05*(-4*sin(x) - 0.1*y + u)"), (2.5, 4), 1, ("sin(x)",), noise=0.002
    ),
    "sine of the input": Plant(("x + 0.05*y", "y + 0.05*(0.5*x + sin(u))"), (2, 2), 3, ("sin(u)",)),
    "predator and prey": Plant(("x - 0.05*(y + x*y)", "y + 0.05*(x + x*y + u)"), (0.8, 0.8), 0.3, ("x*y",)),
    "jet engine": Plant(("x - 0.02*(y + 1.5*x^2 + 0.5*x^3)", "y + 0.02*(x + u)"), (2, 2), 2, ("x^2", "x^3")),
    "cart beside an obstacle": Plant(
        ("x + 0.05*y", "y + 0.05*u"),
        (2, 2),
        1,
        unsafe=({"x": [0.9, 2], "y": [0.6, 2]}, {"x": [-2, -1.2], "y": [-0.5, 0.5]}),
    ),
}


def kernel_size(plant: Plant) -> float:
    """The largest initial box from which some inputs are safe, by value iteration on a grid. The model is known.

    V(z) is the least room that the best inputs leave from z on. An input is held until it has moved the state by a few
    cells, which keeps the blur of interpolation small.
    """
    limits, model = np.array(plant.limits), plant.case(0.1).problem.model
    axes = [np.linspace(-1.05 * limit, 1.05 * limit, _GRID) for limit in limits]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def room(z):
        rooms = [(1 - np.abs(z) / limits).min(axis=-1)]
        for region in plant.unsafe:
            low, high = np.array([region["x"], region["y"]]).T
            rooms.append((np.maximum(low - z, z - high) / limits).max(axis=-1))
        return np.clip(np.nan_to_num(np.min(rooms, axis=0), nan=-1), -0.3, 0.3)

    def step(z, u):
        return evaluate_all(model, np.dstack([z, np.full(z.shape[:2], u)]))

    held = max(1, round(0.04 / np.median(np.abs((step(grid, plant.effort) - grid) / limits).max(axis=-1))))
    noises = {*product((-plant.noise, plant.noise), repeat=2)}
    moves = []
    for u, noise in product(np.linspace(-plant.effort, plant.effort, _INPUTS), noises):
        z, least = grid, room(grid)
        for _ in range(held):
            z = np.nan_to_num(step(z, u) + noise, nan=1e9)
            least = np.minimum(least, room(z))
        moves.append((least, np.moveaxis((z / (1.05 * limits) + 1) / 2 * (_GRID - 1), -1, 0)))
    value = room(grid)
    for _ in range(_MOST_SWEEPS):
        later = [np.minimum(least, map_coordinates(value, at, order=1, cval=-0.3)) for least, at in moves]
        value, before = np.reshape(later, (_INPUTS, len(noises), _GRID, _GRID)).min(axis=1).max(axis=0), value
        if np.abs(value - before).max() < 1e-5:
            break
    side = np.linspace(-1, 1, 101)
    unit = np.stack(np.meshgrid(side, side)) * (np.array(plant.shape) / (1.05 * limits))[:, None, None]
    low, high = 0.0, float((limits / plant.shape).min())
    for _ in range(20):
        size = (low + high) / 2
        is_viable = map_coordinates(value, (size * unit + 1) / 2 * (_GRID - 1), order=1).min() > 0
        low, high = (size, high) if is_viable else (low, size)
    return low


def measured(plant: Plant, kernel: float, folder: Path) -> str:
    """The cells of the table for the largest share that is proved. Times are the processor's."""
    for share in _SHARES:
        start = time.process_time()
        result = ddcbc_verify.synthesise(plant.case(share * kernel))
        if result.verdict == "proved" and result.horizon == INFINITE:
            path = ddcbc_verify.sign(result, folder).certificate
            signed = time.process_time()
            if ddcbc_verify.audit(path).verdict != "proved":
                raise SystemExit("a certificate failed its audit")
            audit, faces = time.process_time() - signed, sum(map(len, result.pieces.pieces))
            return f"{share} | {faces} | {signed - start:.0f} s | {audit:.1f} s | {path.stat().st_size / 1e6:.2f} MB"
    return "none | | | |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="PLANT", help="the start of a plant's name; the default is all")
    wanted = tuple(parser.parse_args().plants) or ""
    print("| Plant | Kernel's box | Share proved | Faces | Run | Audit | Certificate |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = folder  # for a signing key of its own
        for name, plant in PLANTS.items():
            if name.startswith(wanted):
                kernel = kernel_size(plant)
                print(f"| {name} | {kernel:.3f} | {measured(plant, kernel, Path(folder))} |", flush=True)


if __name__ == "__main__":
    main()
