"""Projections of a polyhedron onto a line or a plane."""

import numpy as np

from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.outputs.report.outlines import FAR, pushed_outline


class Solid:
    """A region, cut off far from `center`. The sums are done in (ζ − center) / unit, where numbers are near 1."""

    def __init__(self, region: Region, center: Array, unit: Array) -> None:
        self._center, self._unit = center, unit
        low, high = ((ends - center) / unit for ends in Polyhedron(Region(region.bounds)).box)
        self._low, self._high = np.clip(low, -FAR, FAR), np.clip(high, -FAR, FAR)
        slanted = Polyhedron(Region(((None, None),) * len(center), region.where))
        self._tied = slanted.normals.any(axis=0)
        faces = np.vstack([slanted.limits - slanted.normals @ center, -(slanted.normals * unit)[:, self._tied].T])
        identity = np.eye(self._tied.sum())
        sides = np.block([[-self._low[self._tied], self._high[self._tied]], [identity, -identity]])
        self._cone = Cone("nonnegative", np.hstack([faces / np.linalg.norm(faces[1:], axis=0), sides]))

    def furthest(self, form: Array) -> Array:
        """A point with the largest form·ζ; NaN if the set is empty."""
        scaled = form * self._unit
        point = np.where(scaled > 0, self._high, self._low)
        if self._tied.any():
            cost = -scaled[self._tied]
            found = minimise(cost / (np.linalg.norm(cost) or 1), [self._cone])
            point[self._tied] = found.x if found else np.nan
        return np.asarray(self._center + self._unit * point)

    def span(self, form: Array) -> Array:
        """The least and the largest form·ζ."""
        return np.array([form @ self.furthest(-form), form @ self.furthest(form)])

    def outline(self, forms: Array) -> Array:
        """The corners of the shadow on the plane of two forms, anticlockwise."""
        sizes = np.linalg.norm(forms * self._unit, axis=1)
        scaled = forms / sizes[:, None]
        return np.asarray(pushed_outline(lambda way: scaled @ self.furthest(way @ scaled)) * sizes)
