"""Networks of any size, as the keys of a case."""

from typing import Any

import numpy as np


def ring(pendulums: int, *, coupling: float = 0.2, torque: float = 20) -> dict[str, Any]:
    """Each pendulum is pulled by the next. The form of its equations is known, and four parameters are not."""
    keys = _skeleton(pendulums, torque)
    for i in range(pendulums):
        a, w, u, ahead = f"a{i}", f"w{i}", f"u{i}", f"a{(i + 1) % pendulums}"
        keys["parameters"] += [f"{name}{i}" for name in "gdkb"]
        keys["model"][w] = f"{w} + 0.05*(0.5*sin({a}) - 0.1*{w} + {coupling}*({ahead} - {a}) + {u})"
        keys["equations"][w] = f"{w} + g{i}*sin({a}) + d{i}*{w} + k{i}*({ahead} - {a}) + b{i}*{u}"
        keys["model"][a] = keys["equations"][a] = f"{a} + 0.05*{w}"
    return keys


def mesh(machines: int, seed: int = 0) -> dict[str, Any]:
    """Machines with springs of three kinds, each tied to up to three others; every third one heats a block too."""
    random, keys = np.random.default_rng(seed), _skeleton(machines, 20)
    for i in range(machines):
        a, w, u = f"a{i}", f"w{i}", f"u{i}"
        terms = {[f"sin({a})", a, f"{a}^3"][i % 3]: random.uniform(-0.03, 0.03), w: -random.uniform(0, 0.03)}
        terms[u] = random.uniform(0.03, 0.1)
        for j in random.choice(
            [j for j in range(max(i - 5, 0), min(i + 6, machines)) if j != i], 1 + i % 3, replace=False
        ):
            terms[[f"(a{j} - {a})", f"sin(a{j} - {a})", f"w{j}"][random.integers(3)]] = random.uniform(0.002, 0.02)
        rows = {w: terms}
        if i % 3 == 0:
            keys["states"].append(block := f"T{i}")
            keys["sets"]["state"][block], keys["sets"]["initial"][block] = [-40, 40], [-1, 1]
            rows[block] = {block: -random.uniform(0.15, 0.3), w: random.uniform(0.2, 1)}
        for state, row in rows.items():
            names = [f"p_{state}_{k}" for k in range(len(row))]
            keys["parameters"] += names
            keys["model"][state] = state + "".join(f" + {weight:.4f}*{term}" for term, weight in row.items())
            keys["equations"][state] = state + "".join(f" + {p}*{term}" for p, term in zip(names, row, strict=True))
        keys["model"][a] = keys["equations"][a] = f"{a} + {random.uniform(0.03, 0.08):.3f}*{w}"
    return keys


def _skeleton(count: int, torque: float) -> dict[str, Any]:
    states, inputs = [f"{letter}{i}" for i in range(count) for letter in "aw"], [f"u{i}" for i in range(count)]
    return {
        "states": states,
        "inputs": inputs,
        "parameters": [],
        "equations": {},
        "model": {},
        "noise": 0.001,
        "data": {"simulate": {"steps": 10, "runs": 20}},
        "sets": {
            "state": {name: [-3, 3] for name in states},
            "input": {name: [-torque, torque] for name in inputs},
            "initial": {name: [-0.05, 0.05] for name in states} | {name: [-0.01, 0.01] for name in inputs},
        },
        "require": {"horizon": "infinite"},
    }
