"""A large invariant polytope in any dimension: from the limits, the points whose steps leave are cut off in turn."""

from fractions import Fraction

import numpy as np
from scipy.optimize import nnls

from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.polytopes.cells import Cloud
from ddcbc_verify.synthesis.polytopes.polytopes import Funnel, Margins, Polytopes
from ddcbc_verify.synthesis.polytopes.shapes import Indices, Outline, Template

_MOST_FACES = 400
_MOST_ROUNDS = 80
_MOST_VERTICES = 12_000
_CUTS_AT_ONCE = 12
_SAMPLES = 6000


class Shrinking:
    """No cut may take a point of the cloud. To spare faces, a cut looks so far ahead that it turns by `travel`.

    That is safe, since a convex set that holds a step made several times as long holds the step itself.
    """

    def __init__(
        self, cloud: Cloud, special: list[Vector], funnel: Funnel | None, travel: float, margin: float
    ) -> None:
        self.cloud, self.room, self.loop, self.frame = cloud, cloud.room, cloud.room.loop, cloud.frame
        self.funnel, self.travel = funnel, travel
        self.kept, self.inner = cloud.extremes, (cloud.points.mean(axis=0) + self.frame.center) / 2
        across = [self.frame.shortened(sign * row) for row in np.linalg.inv(self.frame.axes) for sign in (1, -1)]
        template = Template.of(self.frame, [*special, *across])
        self.exact, self.normals, self.lengths = list(template.exact), template.normals, template.lengths
        self.offsets = template.support(self.kept) + 1
        self.margins = Margins(self.room, template, self.loop.entries(200), margin)
        self.stride = max(1, travel / self.margins.speed)
        for face in self.room.limits:
            if face.degree == 1 and face.variables <= {*self.loop.names}:
                normal = tuple(Fraction(face.get((name,), 0)) for name in self.loop.names)
                limit, highest = -float(face.get((), 0)), (self.kept @ np.array(normal, float)).max()
                self._add(normal, limit - 0.02 * (limit - highest))

    def polytopes(self) -> Polytopes | None:
        frame, is_fine = self.frame, False
        for _ in range(_MOST_ROUNDS):
            if not (self.normals @ self.inner < self.offsets).all():
                return None
            outline = Outline.of(self.normals, self.offsets, self.inner, frame)
            self._keep(np.unique(outline.faces))
            z = self._samples(outline, is_fine)
            values = len(z) * len(self.offsets) * len(self.loop.upsets) * (6 if self.funnel else 1)
            self.cloud.budget.spend(6, values)
            if len(self.offsets) > _MOST_FACES or len(outline.vertices) > _MOST_VERTICES:
                return None
            if self.funnel:
                self.funnel = self.funnel.fitted(self.room, outline.vertices)
                if self.funnel is None:
                    return None
            count = len(self.offsets)
            if not (self._cut_unsafe(z) and (len(self.offsets) > count or self._cut_leaving(z))):
                return None
            if len(self.offsets) == count:
                if is_fine:
                    return self._result()
                is_fine = True
        return None

    def _samples(self, outline: Outline, is_fine: bool) -> Array:
        """Also the corners where several inputs saturate at once, which lie on no edge."""
        loop, frame = self.loop, self.frame
        first, last = outline.vertices[outline.edges.T]
        spacing = max(frame.lengths(last - first).sum() / _SAMPLES, 0.04) / (6 if is_fine else 1)
        z, links = outline.samples(frame, spacing)
        parts = [z, loop.kinks(z[links], z[links + 1]), self.room.forbidden, self.cloud.counterexamples]
        if len(loop.low) > 1:
            gains, at_rest = loop.slopes(loop.law, self.cloud.rest), loop.law(self.cloud.rest)
            room = np.concatenate([loop.high - at_rest, at_rest - loop.low])
            normals = np.vstack([self.normals, gains, -gains])
            offsets = np.concatenate([self.offsets, room + np.vstack([gains, -gains]) @ self.cloud.rest])
            if (normals @ self.cloud.rest < offsets).all():
                parts.append(Outline.of(normals, offsets, self.cloud.rest, frame).vertices)
        more = np.vstack(parts[1:])
        return np.vstack([parts[0], more[(more @ self.normals.T <= self.offsets + 1e-9).all(axis=1)]])

    def _outcomes(self, z: Array) -> tuple[Array, Array]:
        return self.funnel.outcomes(self.room, z, 10) if self.funnel else self.loop.outcomes(z, self.loop.law(z))

    def _reach(self, z: Array, normals: Array, margins: float) -> Array:
        """How far each face's height can rise in one step, by (upset, point, face)."""
        images, spread = self._outcomes(z)
        pad = margins * self.margins.by_point(images - z) * self.margins.by_face(normals)
        return np.asarray((images - z) @ normals.T + 1.02 * spread @ np.abs(normals).T + pad)

    def _cut_unsafe(self, z: Array) -> bool:
        """For limits that are no faces yet, and for points where the plant is not defined."""
        inputs = self.loop.law(z)
        rooms = np.where(np.isfinite(self.loop.step(z, inputs)).all(axis=1), self.room(z, inputs), -np.inf)
        bad = z[rooms < min(0.005, self.cloud.least_room / 10) - 1e-9]
        for _ in range(_CUTS_AT_ONCE):
            if len(bad):
                if not self._separate(bad[self.frame.lengths(bad - self.inner).argmin()], 0.2):
                    return False
                bad = bad[bad @ self.normals[-1] <= self.offsets[-1]]
        return True

    def _cut_leaving(self, z: Array) -> bool:
        normals, offsets = self.normals, self.offsets
        increments = self._reach(z, normals, 1).max(axis=0)
        below = z @ normals.T - offsets
        excess = np.where(below + increments > 1e-11, below + self.stride * increments, -np.inf)
        worst = excess.argmax(axis=0)
        for face in np.argsort(-excess.max(axis=0))[: 3 * _CUTS_AT_ONCE]:
            point, added = z[worst[face]], slice(len(offsets), None)
            if excess[worst[face], face] < 0 or len(self.offsets) - len(offsets) == _CUTS_AT_ONCE:
                break
            remains = (self.normals[added] @ point <= self.offsets[added]).all()
            if remains and not self._cut_off(point, normals[face], offsets[face]):
                return False
        return True

    def _cut_off(self, point: Array, normal: Array, offset: float) -> bool:
        """By the tangent to where the face is passed after a long step. At a kink there are two to choose from."""
        moves = 1e-5 * self.frame.axes.T
        places = np.vstack([point, point + 0.02 * (self.inner - point), point + 0.3 * (self.inner - point), self.inner])
        stencil = np.concatenate([places[:, None], places[:, None] + moves], axis=1)
        increments = self._reach(stencil.reshape(-1, len(point)), normal[None], 0)[..., 0]
        upset = int(increments[:, 0].argmax())
        increments = increments[upset].reshape(stencil.shape[:2])
        slopes = (increments[:, 1:] - increments[:, :1]) @ np.linalg.inv(moves).T
        padded = self._reach(point[None], normal[None], 2).max()
        for travel in (self.travel, self.travel / 3):
            cuts: list[tuple[float, Array, float]] = []
            for slope in np.nan_to_num(slopes):
                stride = max(1, travel / max(np.linalg.norm(slope @ self.frame.axes), 4 * padded, 1e-9))
                tilted, limit = normal + stride * slope, offset + stride * (slope @ point - padded)
                if (length := np.linalg.norm(tilted @ self.frame.axes)) > 1e-9:
                    gap = (limit - (self.kept @ tilted).max()) / length
                    cuts += [(gap - 1e-3 * len(cuts), tilted, (tilted @ point - limit) / length)] * bool(gap > -1e-11)
            if cuts:
                _, tilted, depth = max(cuts, key=lambda cut: cut[0])
                rounded = np.array(exact := self.frame.shortened(tilted), float)
                self._add(exact, rounded @ point - depth * np.linalg.norm(rounded @ self.frame.axes))
                return True
        return self._separate(point, 0.3)

    def _separate(self, point: Array, share: float) -> bool:
        """By the plane that is farthest from the cloud, moved this `share` of the way towards it."""
        whitening = np.linalg.inv(self.frame.axes)
        offsets, chosen = (self.kept - point) @ whitening.T, list[int]()
        nearest = offsets.mean(axis=0)
        for _ in range(30):
            if (new := int((offsets @ nearest).argmin())) in chosen:
                break
            chosen.append(new)
            weights = nnls(np.vstack([offsets[chosen].T, np.ones(len(chosen))]), np.eye(len(point) + 1)[-1])[0]
            nearest = weights @ offsets[chosen] / weights.sum()
        if not np.linalg.norm(nearest) > 1e-4:
            return False
        exact = self.frame.shortened(-nearest @ whitening)
        normal = np.array(exact, float)
        gap = normal @ point - (self.kept @ normal).max()
        self._add(exact, normal @ point - share * gap)
        return bool(gap > 0)

    def _add(self, exact: Vector, limit: float) -> None:
        normal = np.array(exact, float)
        length = np.linalg.norm(normal @ self.frame.axes)
        self.exact.append(exact)
        self.normals, self.lengths = np.vstack([self.normals, normal / length]), np.append(self.lengths, length)
        self.offsets = np.append(self.offsets, limit / length)

    def _keep(self, faces: Indices) -> None:
        self.exact = [self.exact[k] for k in faces]
        self.normals, self.lengths, self.offsets = self.normals[faces], self.lengths[faces], self.offsets[faces]

    def _result(self) -> Polytopes:
        template = Template.of(self.frame, self.exact)
        offsets = np.full(len(template.normals), np.inf)
        np.minimum.at(
            offsets,
            (self.normals @ self.frame.axes @ (template.normals @ self.frame.axes).T).argmax(axis=1),
            self.offsets,
        )
        result = Polytopes(template, [self.cloud.whole_space()], self.funnel, self.margins.least)
        result.include(0, offsets, self.inner)
        return result
