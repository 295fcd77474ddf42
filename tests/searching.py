"""Shipped cases as keys to vary, and synthesis without the second opinions, which have tests of their own."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import yaml

from ddcbc_verify import build_case, load_case
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.synthesis.search import search

CASES = Path(__file__).resolve().parent.parent / "cases"
PLANTS = sorted(path.stem for path in (CASES / "plants").glob("*.yaml"))


def found(case):
    return search(case, admitted_by(case), lambda _: None)


def horizon_of(case):
    proof = found(case).proof
    return proof and proof.claim.horizon


def without_model(case):
    return replace(case, problem=replace(case.problem, model=None))


def plant_keys(name):
    """The case's keys with its log as one array for each step, and no model."""
    path = CASES / "plants" / f"{name}.yaml"
    keys, log = yaml.safe_load(path.read_text(encoding="utf-8")), load_case(path).log
    del keys["model"]
    following = np.hstack([log.successors, log.points[:, len(keys["states"]) :]])
    return keys | {"data": np.stack([log.points, following], axis=1)}


def in_other_units(keys, factors, shifts):
    """The same case, with each variable measured as factor·old + shift."""
    names = keys["states"] + keys["inputs"]
    maps = {name: (Fraction(a), Fraction(b)) for name, a, b in zip(names, factors, shifts, strict=True)}

    def text(expression):
        def old(match):
            return f"(({match[0]} - {maps[match[0]][1]})/({maps[match[0]][0]}))" if match[0] in maps else match[0]

        return re.sub(r"[^\W\d]\w*", old, str(expression))

    def entry(name, value):
        if name == "where":
            return [text(constraint) for constraint in value]
        return sorted(Fraction(str(end)) * maps[name][0] + maps[name][1] for end in value)

    def region(bounds):
        return {name: entry(name, value) for name, value in bounds.items()}

    changed = {
        "dictionary": list(dict.fromkeys([*map(text, keys.get("dictionary", [])), "1"])),
        "sets": {
            kind: [*map(region, sets)] if kind == "unsafe" else region(sets) for kind, sets in keys["sets"].items()
        },
        "data": keys["data"] * np.array([float(a) for a, _ in maps.values()]) + [float(b) for _, b in maps.values()],
    }
    if "noise" in keys:
        changed["noise"] = [Fraction(str(keys["noise"])) * abs(maps[name][0]) for name in keys["states"]]
    return keys | changed


def simulated(model, inputs, dictionary, state, limits, initial, *, steps=8, runs=8, unsafe=None, **keys):
    """A case whose log is simulated from `model`. A lone number b in a set stands for [−b, b]."""

    def region(bounds):
        return {name: [-value, value] if np.isscalar(value) else value for name, value in bounds.items()}

    sets = {"state": region(state), "input": region(limits), "initial": region(initial)}
    sets["unsafe"] = [region(bounds) for bounds in unsafe or []]
    data = {"simulate": {"steps": steps, "runs": runs, "seed": 3}}
    sets = {kind: value for kind, value in sets.items() if value}
    return build_case(
        states=list(model), inputs=inputs, dictionary=dictionary, model=model, sets=sets, data=data, **keys
    )
