"""The pieces of a claim among the problem's sets, on planes of two variables."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.core.pieces import CLOCK, LEVEL, Piece
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import Picture
from ddcbc_verify.outputs.report.outlines import MOST_CORNERS, convex_forms, shadow
from ddcbc_verify.outputs.report.survey import Survey

_NO_VARIABLE = ""
"""The second axis of a plant that has only one variable."""
_MOST_PIECES = 600
_MOST_TIMED_PIECES = 8
_MOST_SOLVES = 3000
_MOST_SETS = 50
_STARTS = 400
_THIN = 0.15


def draw(survey: Survey) -> Picture:
    views = _planes(survey)
    figure, grid = canvas.plane_panels(len(views)) if views[0][1] else canvas.panels(1, 1, 1.4)
    panels = [_Panel(axes, survey, plane, len(views)) for axes, plane in zip(grid, views, strict=True)]
    for panel in panels:
        panel.draw()
    canvas.add_legend(figure)
    sentences = []
    if survey.claim is not None:
        sentences.append("The pieces must cover the initial set and keep clear of every limit, and no run leaves them.")
    else:
        sentences.append("There is no certified set to draw.")
    if len(survey.names) > 2:
        sentences.append("Each panel is a projection.")
    if len(survey.problem.states) > 3:
        sentences.append(f"Of the {len(survey.problem.states)} states, these come closest to a limit.")
    sentences += dict.fromkeys(note for panel in panels for note in panel.notes)
    return Picture(figure, "Sets", " ".join(sentences))


def _planes(survey: Survey) -> list[tuple[str, str]]:
    problem, states = survey.problem, survey.problem.states
    if len(states) == 1:
        unseen = {signal.name for signal in problem.disturbances}
        others = [name for name in survey.names[1 + len(problem.inputs) :] if name not in unseen]
        return [(states[0], name) for name in others[:3] or problem.inputs[:3] or [_NO_VARIABLE]]
    if len(states) <= 3:
        return list(combinations(states, 2))
    planes: dict[tuple[str, str], None] = {}
    for index in (index for index in survey.ranking if index < len(states)):
        first, second = sorted((index, _partner(survey, index)))
        planes[states[first], states[second]] = None
        if len(planes) == canvas.MOST_PANELS:
            break
    return list(planes)


def _partner(survey: Survey, index: int) -> int:
    """The nearest state among those that share a small unsafe set with this one, or else a face."""
    problem, name = survey.problem, survey.names[index]
    scopes = [region.named(problem.names) for region in problem.unsafe_sets[:_MOST_SETS]]
    scopes = [scope for scope in scopes if len(scope) == 2]
    scopes += [face.variables for face in survey.claim.pieces[0]] if survey.claim else []
    states = range(len(problem.states))
    for scope in (scope for scope in scopes if name in scope):
        mates = [i for other in scope if (i := survey.positions.get(other, -1)) in states and i != index]
        if mates:
            return min(mates, key=lambda i: (abs(i - index), i // 2 != index // 2, i))
    return index + 1 if index % 2 == 0 and index + 1 in states else index - 1


class _Panel:
    def __init__(self, axes: Axes, survey: Survey, plane: tuple[str, str], count: int) -> None:
        self.axes, self.survey, self.plane, self.problem, self.count = axes, survey, plane, survey.problem, count
        self.notes: list[str] = []
        self.hidden = {name: pair for name, pair in survey.bounds.items() if name not in survey.positions}
        self.frame = {_NO_VARIABLE: (0.0, 1.0)}
        ends = np.hstack([survey.windows, stated_box(Region(tuple(self.hidden.values())))])
        middles, halves = np.nan_to_num([ends.mean(axis=0), np.ptp(ends, axis=0) / 2], posinf=0, neginf=0)
        self.frame |= zip(
            (*survey.names, *self.hidden), zip(middles, np.where(halves > 0, halves, 1), strict=True), strict=True
        )

    def draw(self) -> None:
        axes, problem = self.axes, self.problem
        (x, width), (y, height) = (self.frame[name] for name in self.plane)
        labels = [canvas.short_name(name) for name in self.plane]
        axes.set(xlim=(x - width, x + width), ylim=(y - height, y + height), xlabel=labels[0], ylabel=labels[1])
        if self.plane[1] == _NO_VARIABLE:
            axes.set_yticks([])
        self._pieces()
        self._outside(problem.domain, canvas.DOMAIN)
        self._outside(problem.input_set, canvas.INPUT_LIMIT)
        self._outside(problem.state_set, canvas.STATE_LIMIT)
        for region in problem.unsafe_sets[:_MOST_SETS]:
            named = region.named(problem.names)
            if named <= set(self.plane):
                self._region(region, canvas.UNSAFE)
            elif named & set(self.plane):
                self._region(region, canvas.UNSAFE_SHADOW)
                self.notes.append("A dotted unsafe set has other variables too, so its shadow covers safe points.")
        self._starts()
        if problem.reach is not None:
            self._region(problem.reach, canvas.TARGET)
        self._points()
        self._spread()

    def _spread(self) -> None:
        """Against its own past value, a slow state is all but a line. So show the change instead."""
        state, other = self.plane
        paths = [patch.get_path() for patch in self.axes.patches if patch.get_label() == "pieces"]
        drawn = [*(path.vertices for path in paths), *(line.get_xydata() for line in self.axes.lines)]
        if not (other.startswith(f"{state}(") and drawn):
            return
        largest = np.nanmax(np.abs(np.vstack(drawn) @ [1, -1]))
        if 0 < largest < _THIN * self.frame[state][1]:
            shear = Affine2D.from_values(1, 1, 0, -1, 0, 0) + self.axes.transData
            for artist in (*self.axes.patches, *self.axes.lines):
                artist.set_transform(shear)
            self.axes.set(ylim=(-1.1 * largest, 1.1 * largest), ylabel=canvas.short_name(f"{state} − {other}"))

    def _starts(self) -> None:
        """Where the controller or the start at rest fixes a variable, points show what the set alone would not."""
        problem, loop = self.problem, self.survey.loop
        chosen = problem.inputs if loop and loop.claim.controller.first is None else ()
        for region in problem.initial_sets[:_MOST_SETS]:
            given = {*problem.states, _NO_VARIABLE} | (region.named(problem.names) - {*chosen})
            if loop is None or given.issuperset(self.plane):
                self._region(region, canvas.INITIAL)
            else:
                starts = loop.simulator.starts(_STARTS, np.random.default_rng(0), [region])
                points = loop.simulator.run(starts, 0).points[:, 0, [self.survey.positions[n] for n in self.plane]]
                look = {"color": canvas.INITIAL["ec"], "label": "initial set", "zorder": 6}
                self.axes.plot(*np.unique(points, axis=0).T, "s", ms=2.5, mew=0, **look)

    def _points(self) -> None:
        survey = self.survey
        if self.plane[1] != _NO_VARIABLE:
            columns = [survey.positions[name] for name in self.plane]
            for run in survey.paths[..., columns]:
                self.axes.plot(*run.T, **canvas.SIMULATION, zorder=4)
            canvas.mark_logged(self.axes, survey.logged[:, columns], "logged steps")
            canvas.mark_breach(self.axes, survey.breach[:, columns])
            if not len(survey.breach):  # with a run, an obligation's point is only its start
                canvas.mark_counterexamples(self.axes, survey.counterexamples[:, columns])

    def _pieces(self) -> None:
        claim = self.survey.claim
        if claim is None:
            return
        pieces = list(claim.pieces)
        closed = [piece for piece in pieces if not claim.is_open(self.problem, piece)]
        if inputs := [name for name in self.plane if name in self.problem.inputs]:
            # A piece that is not open has the law's input, which its faces do not say.
            bounds = tuple(face for name in inputs for face in _between(name, self.survey.bounds[name]))
            pieces = [piece if claim.is_open(self.problem, piece) else piece + bounds for piece in pieces]
            self.notes += ["Where the law sets the input, a piece is drawn over all of its range."] * bool(closed)
        else:
            pieces = closed or pieces  # the others serve the first step and the safety filter
        if len(pieces) > _MOST_PIECES:
            self.notes.append(f"Of {counted(len(pieces), 'piece')}, {_MOST_PIECES} are drawn.")
            pieces = [pieces[round(k)] for k in np.linspace(0, len(pieces) - 1, _MOST_PIECES)]
        corners = min(max(_MOST_SOLVES // len(pieces) // self.count, 8), MOST_CORNERS)
        width = 1.5 if len(pieces) <= _MOST_TIMED_PIECES else 0.5
        for piece in pieces:
            for faces in _without_hidden(piece, self.hidden):
                if path := self._shadow(faces, corners):
                    self.axes.add_patch(PathPatch(path, fc=canvas.LEVEL_FILL, lw=0, zorder=0))
                    self.axes.add_patch(
                        PathPatch(path, fill=False, ec=canvas.LEVEL, lw=width, label="pieces", zorder=3)
                    )
        self._later_pieces([piece for piece in pieces if any(LEVEL in face.variables for face in piece)])

    def _later_pieces(self, pieces: Sequence[Piece]) -> None:
        runs, loop = self.survey.runs, self.survey.loop
        if runs is None or loop is None or not 0 < len(pieces) <= _MOST_TIMED_PIECES:
            return
        levels = runs.points[0, :, loop.simulator.names.index(LEVEL)]
        levels = levels[np.isfinite(levels)]
        if np.ptp(levels) > 0.05 * np.abs(levels).max():
            look = {"fill": False, "ec": canvas.LEVEL, "lw": 0.8, "ls": (0, (4, 2)), "label": "pieces as time passes"}
            for level in levels[np.linspace(0, len(levels) - 1, 5).round().astype(int)]:
                moment = self.hidden | {LEVEL: (Fraction(level), Fraction(level)), CLOCK: (Fraction(0), Fraction(0))}
                for faces in (faces for piece in pieces for faces in _without_hidden(piece, moment)):
                    if path := self._shadow(faces):
                        self.axes.add_patch(PathPatch(path, **look, zorder=3))

    def _shadow(self, faces: Sequence[Poly], corners: int = MOST_CORNERS) -> Path | None:
        found = shadow(faces, self.plane, self.frame, corners)
        if found.sliced:
            self.notes.append("A curved set in more variables is drawn from its slices, and may be somewhat larger.")
        return found.path

    def _region(self, region: Region, look: dict[str, Any]) -> None:
        if path := self._shadow(region.constraints(self.problem.names)):
            self.axes.add_patch(PathPatch(path, **look))
            if (np.ptp(path.vertices, axis=0) < [0.04 * self.frame[name][1] for name in self.plane]).all():
                self.axes.plot(*np.asarray(path.vertices).mean(axis=0), "s", ms=4, color=look["ec"], zorder=6)

    def _outside(self, region: Region | None, look: dict[str, Any]) -> None:
        """Beyond each constraint that has no other variable."""
        for face in region.constraints(self.problem.names) if region else ():
            if face.variables <= set(self.plane) and (path := self._shadow([-face])):
                self.axes.add_patch(PathPatch(path, **look | {"lw": 0}, zorder=1))
                self.axes.add_patch(PathPatch(path, fill=False, ec=look["ec"], lw=look["lw"], zorder=2))


def _between(name: str, bounds: Bounds) -> list[Poly]:
    return Region((bounds,)).constraints([name])


def _without_hidden(piece: Piece, hidden: Mapping[str, Bounds]) -> Iterator[list[Poly]]:
    """Sets whose union is the piece at any level, clock and energy within their bounds."""
    signs: dict[str, set[int]] = {}
    for monomial, value in (entry for face in piece for entry in face.items()):
        for name in filter(hidden.__contains__, monomial):
            signs.setdefault(name, set()).update((-1, 1) if monomial[1:] else (1 if value > 0 else -1,))
    # A variable that only loosens the faces as it grows, or only tightens them, is put at the end that is loosest.
    ends = {name: hidden[name][found == {-1}] for name, found in signs.items() if len(found) == 1}
    ends |= {name: hidden[name][0] for name in signs if hidden[name][0] == hidden[name][1]}
    fixed = {name: Poly.constant(end) for name, end in ends.items() if end is not None}
    faces = [face.substituted(fixed.get) for face in piece]
    faces += [face for name in sorted(signs.keys() - fixed.keys()) for face in _between(name, hidden[name])]
    timed = [face for face in faces if CLOCK in face.variables]
    if (
        timed
        and convex_forms([face.converted(float) for face in timed], [*set[str]().union(*(f.variables for f in timed))])
        is None
    ):
        for share in (0, Fraction(1, 2), 1):
            yield [face.substituted({CLOCK: Poly.constant(share)}.get) for face in faces]
    else:
        yield faces
