"""Sets that ask for less than they seem to, so that a true proof would mislead. Floats will do for a notice."""

from collections.abc import Mapping, Sequence

import numpy as np

from ddcbc_verify.case.entry import Entry
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region

_POINTS = 64
_INWARDS = 1e-6
"""Points on a border are drawn in by this share, so that one which two sets share does not count."""


def report_vacuous_sets(sets: Mapping[str, Entry], problem: Problem) -> None:
    names, domain = problem.names, problem.domain
    unsafe, starts = (sets.get(key, Entry("")) for key in ("unsafe", "initial"))
    with np.errstate(all="ignore"):
        for entry, region in zip(unsafe.items(), problem.unsafe_sets, strict=True):
            if (region.where or region.curved) and len(region.constraints(names)) > 1 and _seems_empty(names, region):
                entry.notice(
                    "no point was found that meets all its constraints at once, so it may forbid nothing; "
                    "to forbid each of them, write one set for each"
                )
            elif domain and _seems_empty(names, region, domain):
                entry.notice("no point of it was found in sets.domain, and the claim ends when a run leaves that")
        for entry, region in zip(starts.items(), problem.initial_sets, strict=False):
            if domain and _sticks_out(names, region, domain):
                entry.notice("reaches outside sets.domain; a claim that ends there says nothing of those starts")


def _seems_empty(names: Sequence[str], *regions: Region) -> bool:
    from ddcbc_verify.numerics.polyhedra import intersection  # these load SciPy, which most cases can do without
    from ddcbc_verify.numerics.sampling import sample

    flat, curved = intersection(*regions), tuple(face for region in regions for face in region.curved)
    return sample(Region(flat.bounds, flat.where, curved), names, 1, np.random.default_rng(0)) is None


def _sticks_out(names: Sequence[str], region: Region, domain: Region) -> bool:
    from ddcbc_verify.numerics.batches import Polynomials
    from ddcbc_verify.numerics.sampling import bounding_box, sample, stated_box

    if (points := sample(region, names, _POINTS, np.random.default_rng(0))) is None:
        return False
    if (np.isinf(bounding_box(region, names)) & np.isfinite(stated_box(domain))).any():
        return True
    points += _INWARDS * (points.mean(axis=0) - points)
    return bool((Polynomials(domain.constraints(names), names).largest(points) > 0).any())
