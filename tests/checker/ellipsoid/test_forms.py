"""The matrix of a leaf is the form that docs/soundness/certificate.md defines, worked out again one point at a time."""

from fractions import Fraction
from random import Random

import pytest
from flint import fmpq_mat
from proofs import changed, expressions, off_centre, with_claim

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.checker.ellipsoid.forms import StepForm
from ddcbc_verify.checker.ellipsoid.plants import Plants
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.witness import Envelope, Leaf


def dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))


def exact(rows):
    return fmpq_mat([[rational(entry) for entry in row] for row in rows])


def known_nonnegative(d, constant, pieces, weights):
    """G, for pieces given as (value, peak)."""
    weights = dict(weights)
    constant += sum(peak for k, (_, peak) in enumerate(pieces, 1) if k not in weights)
    if not constant:
        del weights[0]
    values = [constant, *(value for value, _ in pieces)]
    return sum(weight * values[k] ** 2 for k, weight in weights.items()) - d**2 / sum(1 / w for w in weights.values())


@pytest.mark.parametrize("seed", range(20))
def test_the_matrix_has_the_documented_value(seed):
    random = Random(seed)

    def signed(count):
        return tuple(Fraction(random.randint(-20, 20), 7) for _ in range(count))

    def positive(count):
        return tuple(Fraction(random.randint(1, 20), 7) for _ in range(count))

    def weights(pieces):
        return tuple((k, weight) for k, weight in enumerate(positive(1 + pieces)) if not k or random.random() < 0.5)

    terms = expressions("p*v", names="pqv")
    proof = with_claim(changed(off_centre(), "problem.dictionary", terms), K=(signed(4),), center=signed(3))
    claim, noise = proof.claim, proof.problem.noise
    box = tuple((low, low + width) for low, width in zip(signed(3), positive(3), strict=True))
    envelope = Envelope(*signed(1), signed(2), Fraction(seed % 2), positive(2))
    leaf = Leaf((envelope,), (1, 0), (weights(2),), (weights(4), weights(4)), ((1, *positive(1)),), *positive(1))
    parts = [(signed(4), [signed(4) for _ in range(4)], positive(4)) for _ in noise]
    plants = [Plants((i,), exact([row]), exact(basis), exact([radii])) for i, (row, basis, radii) in enumerate(parts)]
    z, (r,), e = signed(3), signed(1), signed(2)

    def features(one, z0, z1, z2, r):
        term = one * envelope.offset + dot(envelope.slopes, (z0, z2)) + r
        return [*(one * middle + value for middle, value in zip(claim.center, (z0, z1, z2), strict=True)), term]

    now = features(1, *z, r)
    peaks = [max(abs(end - middle) for end in ends) for ends, middle in zip(box, claim.center, strict=True)]
    sector = [(gain * z[i], gain * peaks[i]) for gain, i in zip(envelope.sector, (0, 2), strict=True)]
    known = known_nonnegative(r, envelope.radius, sector, leaf.residuals[0])
    peaks = [1, *peaks, envelope.radius + sum(peak for _, peak in sector)]
    columns = [features(*(int(i == j) for j in range(5))) for i in range(5)]
    for i, (_, basis, radii) in enumerate(parts):
        pieces = [
            (gain * dot(row, now), gain * dot(peaks, [abs(dot(row, column)) for column in columns]))
            for gain, row in zip(radii, basis, strict=True)
        ]
        known += known_nonnegative(e[i], noise[i], pieces, leaf.errors[i])
    known += leaf.level * (claim.gamma - claim.barrier(now[:3]))
    known += leaf.sides[0][1] * (now[1] - box[1][0]) * (box[1][1] - now[1])
    following = [dot(parts[i][0], now) + e[i] for i in range(2)] + [claim.offset[0] + dot(claim.K[0], now)]
    expected = claim.rate * claim.barrier(now[:3]) + claim.c - claim.barrier(following) - known

    v = exact([[Fraction(1), *z, r, *e]])
    form = StepForm(proof, Barrier(claim), terms, Budget()).build(box, leaf, plants)
    assert 0 <= expected - fraction((v * form * v.transpose())[0, 0]) < 1e-15
