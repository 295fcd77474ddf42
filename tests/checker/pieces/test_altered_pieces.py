"""Whatever is altered in a certificate of format 2, a claim that the checker still proves survives a simulation."""

import json
import random
from fractions import Fraction

import numpy as np
import pytest
from piecewise import SAMPLES, sample_proof

from ddcbc_verify.certificate.format import Certificate, decode, encode
from ddcbc_verify.checker import check
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import format_number, parse_number
from ddcbc_verify.numerics.simulator import Simulator, plant_trees

ALTERATIONS = 40
FACTORS = [Fraction(text) for text in ("0", "-1", "0.5", "0.99", "1.01", "2", "30")]


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(item)


def alter(part, chance):
    holder, key = chance.choice([(holder, key) for holder, key in places(part) if holder[key] not in (None, [], {})])
    value = holder[key]
    if isinstance(value, bool):
        holder[key] = not value
    elif isinstance(value, int):
        holder[key] = value + chance.choice([-1, 1, 50])
    elif isinstance(value, str):
        try:
            holder[key] = format_number(parse_number(value) * chance.choice(FACTORS))
        except InvalidInput:
            holder[key] = f"{format_number(chance.choice(FACTORS))}*({value})"
    elif isinstance(value, list):
        del value[chance.randrange(len(value))]
    else:
        del value[chance.choice(list(value))]


def is_broken(proof):
    problem, claim, generator = proof.problem, proof.claim, np.random.default_rng(0)
    plants = [plant_trees(problem)] if problem.model else []
    plants += [plant_trees(problem, [fit.plant for fit in proof.witness.fits])] if problem.data else []
    for plant in plants:
        simulator = Simulator(problem, claim.controller, plant, claim.period or 0.25)
        steps = 70 if claim.horizon == "infinite" else min(70, int(claim.horizon / Fraction(simulator.period)))
        starts = simulator.starts(12, generator)
        signs = generator.choice([-1, 1], (len(starts), 1))
        runs = simulator.run(starts, min(steps, 12) if problem.continuous else steps, signs, signs, signs, between=2)
        late = runs.times >= float(np.inf if claim.reach is None else claim.reach)
        missed = (~simulator.limits.reached(runs.points) & ~runs.ended)[:, late].any()
        if not runs.safe.all() or missed or (claim.keeps_domain and runs.ended.any()):
            return True
    return False


@pytest.mark.parametrize("name", SAMPLES)
def test_no_altered_certificate_is_both_proved_and_broken(name):
    content, chance, rejected = encode(Certificate(name, sample_proof(name))), random.Random(name), 0
    assert not is_broken(sample_proof(name))
    for _ in range(ALTERATIONS):
        document = json.loads(content)
        for part in (chance.choice(["problem", "claim"]), *["witness"] * chance.randrange(2)):
            alter(document[part], chance)
        try:
            proof = decode(json.dumps(document).encode()).proof
        except InvalidInput:
            continue
        if check(proof).status == "proved":
            assert not is_broken(proof), document
        else:
            rejected += 1
    assert rejected
