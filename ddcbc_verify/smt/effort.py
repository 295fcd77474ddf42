"""How much work a second proof takes, judged from the sizes alone."""

from ddcbc_verify.core.witness import Leaf, Proof

_PRODUCTS_PER_SECOND = 100_000
_PRODUCTS_PER_LEMMA = 400


def estimated_seconds(proof: Proof) -> float:
    """A rough figure: the products that Z3 multiplies out, which grow as the cube of the dimension."""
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
    return products / _PRODUCTS_PER_SECOND
