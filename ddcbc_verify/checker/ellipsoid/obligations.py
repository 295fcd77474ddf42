"""The obligations of a claim of one ellipsoid. A rule returns what it proved, or raises `Rejected`."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.budget import MAX_CORNER_DIMENSIONS, Budget, length
from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.checker.ellipsoid.step import prove_step
from ddcbc_verify.checker.intervals import ONE, Undefined, geometric_sum, point
from ddcbc_verify.checker.matrices import is_semidefinite, sparse_matrix
from ddcbc_verify.checker.rejection import Refuted, Rejected, fraction, rational, require, shown
from ddcbc_verify.core.claim import INFINITE, Horizon
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import Proof


def _positive(proof: Proof, barrier: Barrier) -> str:
    """P is symmetric and positive definite."""
    if barrier.P.transpose() != barrier.P:
        raise Refuted("P is not symmetric")
    require(barrier.is_positive, "P is not positive definite, or too close to singular")
    return "P is symmetric and positive definite"


def _initial(proof: Proof, barrier: Barrier) -> str:
    """B ≤ eta on the initial set, which is not empty."""
    witness, eta = proof.witness.initial, rational(proof.claim.eta)
    if witness is None:
        raise Rejected("there is no witness")
    region = proof.problem.start_set(proof.claim.center)
    inside = len(witness.point) == barrier.size and region.contains([fraction(rational(x)) for x in witness.point])
    require(inside, "the witness's point is not in the initial set")
    if witness.products is None:
        largest = largest_at_corners(barrier, region)
        require(largest <= eta, f"B reaches {shown(largest)} at a corner, above eta = {shown(eta)}")
    else:
        form = _initial_form(barrier, region, eta, witness.products)
        require(is_semidefinite(form), "the multipliers do not show B ≤ eta")
    return f"B ≤ eta = {shown(eta)} on the initial set"


def largest_at_corners(barrier: Barrier, region: Region) -> fmpq:
    """B is convex, so on a box it is largest at a corner."""
    require(barrier.is_positive, "P is not known to be positive definite")
    # z = to_z·(1, t), where t runs over the corners of a unit cube.
    rows, count = [], 0
    for (low, high), middle in zip(region.bounds, barrier.center, strict=True):
        if low is None or high is None:
            raise Rejected("corners need both bounds on every variable")
        rows.append({0: rational(low) - middle})
        if low != high:
            count += 1
            rows[-1][count] = rational(high) - rational(low)
    require(count <= MAX_CORNER_DIMENSIONS, "the initial set has too many corners")
    to_z, budget = sparse_matrix(rows, 1 + count), Budget.for_matrices(barrier.size)
    numerators, denominator = budget.multiply(to_z.transpose(), barrier.P, to_z).numer_denom()
    budget.spend(2**count * length(numerators) // 1000)
    form = [list(map(int, row)) for row in numerators.tolist()]
    values = [form[0][0]]
    for i in range(1, 1 + count):
        # What raising tᵢ adds to B, at each corner of the variables before it.
        increments = [2 * form[i][0] + form[i][i]]
        for coupling in form[i][1:i]:
            increments += [increment + 2 * coupling for increment in increments]
        values += [value + increment for value, increment in zip(values, increments, strict=True)]
    return fmpq(max(values), denominator)


def _initial_form(
    barrier: Barrier, region: Region, eta: fmpq, products: Sequence[tuple[int, int, Fraction]]
) -> fmpq_mat:
    """eta − B − Σ weight·slack·slack, as a matrix over (1, z), with pinned variables put in."""
    budget, width = Budget.for_matrices(barrier.size), 1 + barrier.size
    rows = [
        {0: rational(low) - barrier.center[i]} if low is not None and low == high else {1 + i: ONE}
        for i, (low, high) in enumerate(region.bounds)
    ]
    to_z = sparse_matrix(rows, width)
    faces = [barrier.in_z(face) for face in region.faces]
    slacks = sparse_matrix([{0: slack} for _, slack in faces], width)
    slacks -= budget.multiply(sparse_matrix([normal for normal, _ in faces], barrier.size), to_z)
    weights = fmpq_mat(len(faces), len(faces))
    for first, second, weight in products:
        require(0 <= first < len(faces) and 0 <= second < len(faces), "a product names an unknown face")
        require(weight >= 0, "a multiplier of a product is negative")
        weights[first, second] += rational(weight)
    form = -budget.multiply(to_z.transpose(), barrier.P, to_z) - budget.multiply(slacks.transpose(), weights, slacks)
    form[0, 0] += eta
    return form


def _unsafe(proof: Proof, barrier: Barrier) -> str:
    """B ≥ gamma on every unsafe set."""
    regions, weights = proof.problem.unsafe_sets, proof.witness.unsafe
    if weights is None or len(weights) != len(regions):
        raise Rejected("there must be one witness for each unsafe set")
    if not regions:
        return "there are no unsafe sets"
    bounds = [
        barrier.least_on(region.faces, row, "an unsafe set's faces")
        for region, row in zip(regions, weights, strict=True)
    ]
    return _reach_gamma(barrier, min(bounds), f"on unsafe set {1 + bounds.index(min(bounds))}")


def _input(proof: Proof, barrier: Barrier) -> str:
    """B ≥ gamma wherever any one input constraint is reached or broken."""
    return _beyond_faces(proof, barrier, proof.problem.input_set, "inputs")


def _state(proof: Proof, barrier: Barrier) -> str:
    """B ≥ gamma on and outside the border of the state set."""
    return _beyond_faces(proof, barrier, proof.problem.state_set, "states")


def _beyond_faces(proof: Proof, barrier: Barrier, region: Region, what: str) -> str:
    if not region.faces:
        return f"the {what} have no limits"
    bounds = [barrier.least_beyond(*barrier.in_z(face)) for face in region.faces]
    closest = region.faces[bounds.index(min(bounds))]
    return _reach_gamma(barrier, min(bounds), f"at the limit {closest.describe(proof.problem.names)}")


def _reach_gamma(barrier: Barrier, bound: fmpq, place: str) -> str:
    least, gamma = shown(bound), shown(barrier.gamma)
    require(bound >= barrier.gamma, f"only B ≥ {least} is shown {place}, short of gamma = {gamma}")
    return f"B ≥ gamma = {gamma}; closest {place}, with B ≥ {least}"


def _step(proof: Proof, barrier: Barrier) -> str:
    """B(ζ⁺) ≤ rate·B(ζ) + c wherever B(ζ) < gamma, for every admitted plant and every w."""
    if proof.witness.step is None:
        raise Rejected("there is no witness")
    prove_step(proof, barrier, proof.witness.step)
    return f"B⁺ ≤ {shown(rational(proof.claim.rate))}·B + {shown(rational(proof.claim.c))} below gamma"


def _horizon(proof: Proof, barrier: Barrier) -> str:
    """b₀ = eta, bₖ₊₁ = rate·bₖ + c stays under gamma for k = 0 … horizon."""
    claim = proof.claim
    prove_horizon(claim.eta, claim.gamma, claim.rate, claim.c, claim.horizon)
    return "the bound on B stays under gamma " + (
        "for ever" if claim.horizon == INFINITE else f"to step {claim.horizon}"
    )


def prove_horizon(eta: Fraction, gamma: Fraction, rate: Fraction, c: Fraction, horizon: Horizon) -> None:
    """As rate ≥ 0, the sequence is monotone, so its two ends decide."""
    require(all(isinstance(value, Fraction | int) for value in (eta, gamma, rate, c)), "a level is not exact")
    require(rate >= 0, "rate is negative")
    if eta >= gamma:
        raise Refuted("eta is not below gamma")
    # Either it never rises, or it creeps towards a limit of at most gamma, which it never attains.
    if rate * eta + c <= eta or (rate * gamma + c <= gamma and rate * eta + c < gamma):
        return
    if horizon == INFINITE:
        raise Refuted("the bound on B reaches gamma in the end, as rate·gamma + c is not below gamma")
    try:
        rise = point(rational(rate * eta + c - eta)) * geometric_sum(point(rational(rate)), horizon)
    except Undefined:
        raise Rejected("the bound on B grows too large to compute") from None
    if rise.lo >= rational(gamma - eta):
        raise Refuted(f"the bound on B is {shown(rational(eta) + rise.lo)} at step {horizon}, not below gamma")
    require(rise.hi < rational(gamma - eta), f"the bound on B is too close to gamma at step {horizon}")


RULES: dict[str, Callable[[Proof, Barrier], str]] = {
    "positive": _positive,
    "initial": _initial,
    "unsafe": _unsafe,
    "input": _input,
    "state": _state,
    "step": _step,
    "horizon": _horizon,
}
