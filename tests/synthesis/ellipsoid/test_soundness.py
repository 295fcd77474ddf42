"""Whatever is proved from a noisy log, the plant that made the log keeps to."""

from itertools import product

import numpy as np
import pytest
from searching import found

from ddcbc_verify import build_case

TERMS = {"sin(x)": lambda x, v, u: np.sin(x), "x*v": lambda x, v, u: x * v, "tanh(u)": lambda x, v, u: np.tanh(u)}
LIMITS = np.array([2, 2, 4])
START = 0.3


class Plant:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.terms = [term for term in TERMS if random.random() < 0.6]
        self.matrix = 0.08 * random.normal(size=(2, 4 + len(self.terms))) + np.eye(2, 4 + len(self.terms))
        self.matrix[:, 1:3] += [[0.2, 0], [0, 0.3]]
        self.matrix[:, 3] /= 4
        self.noise = float(f"{10 ** random.uniform(-3, -1.7):.1e}")
        self.at_corners = seed % 2

    def features(self, zeta):
        return np.column_stack([zeta, np.ones(len(zeta)), *(TERMS[term](*zeta.T) for term in self.terms)])

    def case(self):
        points = self.random.uniform(-LIMITS, LIMITS, (int(self.random.choice([15, 40, 200])), 3))
        shares = self.random.uniform(-1, 1, (len(points), 2))
        # At the very corner, rounding could put a step past the bound.
        shares = np.sign(shares) * (1 - 1e-9) if self.at_corners else shares
        following = np.column_stack([self.features(points) @ self.matrix.T + self.noise * shares, points[:, 2]])
        sets = {"state": {"x": [-2, 2], "v": [-2, 2]}, "input": {"u": [-4, 4]}}
        sets["initial"] = {name: [-START, START] for name in "xvu"}
        data = np.stack([points, following], axis=1)
        return build_case(
            states=["x", "v"], inputs=["u"], dictionary=["1", *self.terms], noise=self.noise, sets=sets, data=data
        )

    def worst_step(self, claim, zeta):
        """The successor under the noise that raises B most."""
        table = self.features(zeta)
        calm = np.column_stack([table @ self.matrix.T, table @ np.array(claim.K, float).T + float(claim.offset[0])])
        options = np.array([calm + self.noise * np.array([*signs, 0]) for signs in product((-1, 1), repeat=2)])
        return options[barrier(claim, options).argmax(axis=0), np.arange(len(zeta))]


def barrier(claim, zeta):
    z = zeta - np.array(claim.center, float)
    return np.einsum("...i,ij,...j->...", z, np.array(claim.P, float), z)


@pytest.mark.parametrize("first_seed", [0, 8, 16])
def test_the_true_plant_never_breaks_a_proved_claim(first_seed):
    proved = 0
    for plant in map(Plant, range(first_seed, first_seed + 8)):
        if (proof := found(plant.case()).proof) is None:
            continue
        claim, proved = proof.claim, proved + 1
        sphere = plant.random.normal(size=(4000, 3))
        sphere *= (np.minimum(plant.random.uniform(0, 1.5, 4000), 1 - 1e-9) / np.linalg.norm(sphere, axis=1))[:, None]
        inside = np.array(claim.center, float) + sphere @ np.linalg.inv(np.linalg.cholesky(np.array(claim.P, float)))
        assert claim.gamma == 1
        allowed = float(claim.rate) * barrier(claim, inside) + float(claim.c)
        assert (barrier(claim, plant.worst_step(claim, inside)) <= allowed + 1e-9).all()
        zeta = START * np.array(list(product((-1.0, 1.0), repeat=3)))
        for _ in range(200 if claim.horizon == "infinite" else min(claim.horizon, 200)):
            zeta = plant.worst_step(claim, zeta)
            assert (np.abs(zeta) < LIMITS).all()
    assert proved >= 6
