"""How much work a second proof takes, judged from the sizes alone."""

from collections.abc import Sequence

from ddcbc_verify.core.derivations import Conclude, Contradiction, Linearise, PiecewiseProof, Rule
from ddcbc_verify.core.witness import Leaf, Proof

_PRODUCTS_PER_SECOND = 100_000
_PRODUCTS_PER_LEMMA = 400
_PRODUCTS_PER_QUERY = 200
_PRODUCTS_PER_ITEM = 10


def estimated_seconds(proof: Proof | PiecewiseProof) -> float:
    """A rough figure, in processor time."""
    return (_of_ellipsoid(proof) if isinstance(proof, Proof) else _of_pieces(proof)) / _PRODUCTS_PER_SECOND


def _of_pieces(proof: PiecewiseProof) -> int:
    problem, pieces = proof.problem, proof.claim.pieces
    sizes = [sum(map(len, piece)) for piece in pieces]
    width = max((len(face.variables) for piece in pieces for face in piece), default=0)

    def of_rules(rules: Sequence[Rule], steps: bool) -> int:
        work = 0
        for rule in rules:
            work += _PRODUCTS_PER_QUERY * (3 if isinstance(rule, Linearise) else 1)
            if isinstance(rule, Contradiction):
                squares = sum(3 * len(part.factor or ()) ** 2 + _PRODUCTS_PER_ITEM for part in rule.products)
                work += squares + (_PRODUCTS_PER_QUERY + 6 * width**3) * 2 ** min(len(rule.corners), 20)
            elif isinstance(rule, Conclude):
                work += _PRODUCTS_PER_ITEM * (sizes[rule.target] if steps and 0 <= rule.target < len(sizes) else 0)
                work += sum(of_rules(refutation, steps) for refutation in rule.refutations.values())
        return work

    work = 5 * _PRODUCTS_PER_ITEM * (sum(sizes) + len(pieces) * problem.size)
    for name, derivation in proof.witness.derivations.items():
        work += of_rules(derivation.rules, steps=name.startswith(("step", "sample", "initial")))
    for fit in proof.witness.fits:
        weights = sum(map(len, (*fit.upper, *fit.lower)))
        work += 6 * _PRODUCTS_PER_QUERY + 3 * _PRODUCTS_PER_ITEM * weights + 5 * len(fit.basis) ** 3
    return work


def _of_ellipsoid(proof: Proof) -> int:
    """The products that Z3 multiplies out, which grow as the cube of the dimension."""
    problem, step = proof.problem, proof.witness.step
    states, width = len(problem.states), len(problem.features)
    products = (6 + len(problem.unsafe_sets)) * problem.size**3
    leaves = 0
    if step is not None and step.data is not None:
        leaves += sum(isinstance(cell, Leaf) for cell in step.data.cells)
        for enclosure in step.data.enclosures:
            used = len({t for row in (*enclosure.upper, *enclosure.lower) for t, _ in row})
            products += 3 * used * width**2 + len(enclosure.states) * width * (5 * width + _PRODUCTS_PER_LEMMA)
    if step is not None and step.model is not None:
        leaves += sum(isinstance(cell, Leaf) for cell in step.model.cells or ())
    products += leaves * ((width + states) ** 3 + (width + states) * _PRODUCTS_PER_LEMMA)
    return products
