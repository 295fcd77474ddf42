"""Bounds on the plants that a log admits."""

import numpy as np
from made_logs import PLANT, case_of, run

from ddcbc_verify.prover.plant_set import admitted_by


def test_the_bounds_on_the_plants_hold_the_true_one_and_shrink_with_the_log():
    points, widths = np.random.default_rng(0).normal(size=(100, 3)), []
    for steps in (30, 3000):
        parts = admitted_by(case_of(run(steps, noise=0.01), noise=0.01)).near(np.eye(3), np.eye(3), 0)
        bounds = np.vstack([part.radii @ np.abs(part.basis @ points.T) for part in parts])
        assert (np.abs((PLANT - np.vstack([part.nominal for part in parts])) @ points.T) <= bounds).all()
        widths.append(bounds.mean())
    assert widths[1] < widths[0] / 20
