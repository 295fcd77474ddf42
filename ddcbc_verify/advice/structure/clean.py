"""The simplest plant that explains a simulated log to within the rounding of its digits."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from ddcbc_verify.advice.structure.bounds import as_clean, log_of
from ddcbc_verify.advice.structure.choice import MAX_STEPS, Chooser
from ddcbc_verify.advice.structure.rig import depths_of
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.expressions import Expression, parse_expression
from ddcbc_verify.identification.consistency import lack_of_excitation
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array, evaluate_trees

_FORMS = ("{}^2", "{}^3", "sin({})", "cos({})", "tanh({})", "abs({})", "{0}*abs({0})", "sqrt({})")
_MAX_VARIABLES, _MAX_TERMS, _MAX_FIT_STEPS = 20, 12, 2000
_SPARE_STEPS = 4
_EXACT_PRICE = 0.7
"""In a log without noise, a past value that the plant needs at least halves the residual."""


def clean_case(chooser: Chooser, kept: int = 0) -> Case | None:
    """With the fewest past values, and then the fewest terms. `None` for a log with noise."""
    rig, base = chooser.rig, chooser.base
    with suppress(DdcbcError):
        most = chooser.depths(base, _EXACT_PRICE)
        # A nonlinear term makes further past values seem useful, so the shorter memories come first.
        for depths in dict.fromkeys([*(tuple(min(depth, cap) for depth in most) for cap in range(3)), most]):
            if found := with_exact_terms(rig.case(base, depths, MAX_STEPS), kept):
                return as_clean(_with_terms(rig.case(base, depths_of(found.problem)), found.problem.dictionary))
    return None


def with_exact_terms(case: Case, kept: int = 0) -> Case | None:
    """With a few common terms added, if the log then has no noise. Of its own terms, the first `kept` stay."""
    found = next(filter(None, (_clean(case, terms) for terms in _growing(case))), None)
    for term in found.problem.dictionary[kept:][::-1] if found else ():
        assert found is not None
        found = _clean(case, [other for other in found.problem.dictionary if other != term]) or found
    return found


def missing_terms(case: Case) -> Sequence[Expression]:
    own = len(case.problem.dictionary)
    clean = with_exact_terms(case, own) if len(log_of(case)) <= MAX_STEPS else None
    return clean.problem.dictionary[own:] if clean else ()


def _with_terms(case: Case, terms: Sequence[Expression]) -> Case:
    return replace(case, problem=replace(case.problem, dictionary=tuple(terms)))


def _clean(case: Case, terms: Sequence[Expression]) -> Case | None:
    case, log = _with_terms(case, terms), log_of(case)
    if len(log) < len(case.problem.features) + _SPARE_STEPS or lack_of_excitation(Regression(case.problem, log)):
        return None
    return as_clean(case)


def _growing(case: Case) -> Iterator[list[Expression]]:
    """The case's terms, and then each time one more: that which explains most of what is left, while any does."""
    problem, log = case.problem, log_of(case)
    terms, present = list(problem.dictionary), problem.states + problem.inputs
    yield terms
    if len(present) > _MAX_VARIABLES:
        return
    texts = [form.format(name) for form in _FORMS for name in present]
    texts += [f"{one}*{other}" for one, other in combinations(present, 2)]
    library = [parse_expression(text, problem.names) for text in texts]
    fit = Regression(problem, log.select(np.arange(min(len(log), _MAX_FIT_STEPS))))
    columns = evaluate_trees([term.tree for term in library], fit.log.points)
    usable = np.isfinite(columns).all(axis=0) & (np.ptp(columns, axis=0) > 0)
    columns = np.where(usable, columns, 0)
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    columns, misses = _beyond(fit.whitened, columns), _beyond(fit.whitened, fit.targets)
    floor = 100 * fit.roundoff(fit.least_squares) * np.sqrt(len(misses))
    for _ in range(min(_MAX_TERMS, len(misses) - len(fit.units) - _SPARE_STEPS)):
        lengths, sizes = np.linalg.norm(columns, axis=0), np.linalg.norm(misses, axis=0)
        directions = columns / np.where(lengths > 1e-9, lengths, np.inf)
        shares = ((directions.T @ misses / np.where(sizes > floor, sizes, np.inf)) ** 2).max(axis=1)
        if not shares.max() > 0.2:
            return
        best = int(shares.argmax())
        terms = [*terms, library[best]]
        columns, misses = (_beyond(directions[:, [best]], table) for table in (columns, misses))
        yield terms


def _beyond(orthonormal: Array, table: Array) -> Array:
    for _ in range(2):
        table = table - orthonormal @ (orthonormal.T @ table)
    return table
