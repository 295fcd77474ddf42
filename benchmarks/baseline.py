"""What a user would write instead of this tool: the paper's Theorem 2 in CVXPY and Clarabel, with no proof.

Usage: python baseline.py cases/oscillator.csv
"""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

VARPI = 0.01


def dictionary(name: str, zeta: np.ndarray) -> np.ndarray:
    if name == "oscillator":
        return np.vstack([np.log(1 + zeta**2), np.cos(zeta), np.sin(zeta[2])])
    of_inputs = zip((np.cos, np.sin, np.cos, np.sin, np.cos), zeta[10:], strict=True)
    of_states = zip((np.tanh, np.sin, np.arctan, np.cos, np.arctan), 1 + zeta[0:10:2] ** 2, strict=True)
    return np.array([function(row) for function, row in (*of_inputs, *of_states)])


def main(path: Path) -> None:
    log = np.loadtxt(path, delimiter=",", skiprows=1).T
    now, following = log[:, :-1], log[:, 1:]
    size, steps = now.shape
    table = np.vstack([now, dictionary(path.stem, now)])
    terms = len(table) - size

    z2 = cp.Variable((steps, terms))
    selects_terms = table @ z2 == np.eye(len(table))[:, size:]
    cp.Problem(cp.Minimize(cp.sigma_max(following @ z2)), [selects_terms]).solve(solver=cp.CLARABEL)

    pi, y, kappa = cp.Variable((size, size), symmetric=True), cp.Variable((steps, size)), cp.Variable()
    constraints = [
        table @ y == cp.vstack([pi, np.zeros((terms, size))]),
        cp.bmat([[pi / (1 + VARPI), following @ y], [(following @ y).T, pi]]) >> 0,
        pi >> kappa * np.eye(size),
        cp.trace(pi) <= size,
    ]
    cp.Problem(cp.Maximize(kappa), constraints).solve(solver=cp.CLARABEL)

    barrier = np.linalg.inv(pi.value)
    inputs = size // 3  # both case studies have one input to two states
    print("P =", barrier, "K =", following[-inputs:] @ np.hstack([y.value @ barrier, z2.value]), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
