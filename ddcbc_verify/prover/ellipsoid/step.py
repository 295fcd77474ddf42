"""The witness of `step`, for the plants that the log admits and for the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ddcbc_verify.core.numbers import Matrix, Sparse, exact
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.witness import Box, Cell, DataWitness, Enclosure, ModelWitness, Outside, Split, StepWitness
from ddcbc_verify.identification.enclosures import Admitted, Plants, Weights, known_plant
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.candidate import Aim, Hint
from ddcbc_verify.prover.ellipsoid.cover import Cover, enclosing_box
from ddcbc_verify.prover.ellipsoid.leaf import LeafSolver, Solved
from ddcbc_verify.prover.model import decompose
from ddcbc_verify.prover.plant_set import exact_plant


@dataclass(frozen=True)
class Step:
    """`witness` proves the share `c` of gamma, about `problem`, which now holds the samples that it uses."""

    c: float
    problem: Problem
    witness: StepWitness
    hardest: tuple[Box, ...]
    """For each kind of plant, the cell that needs the largest c."""


def prove_step(
    problem: Problem,
    admitted: Admitted | None,
    ellipsoid: Ellipsoid,
    rate: float,
    hint: Hint | None,
    aim: Aim,
    cover: type[Cover] = Cover,
) -> Step:
    box, noise = enclosing_box(problem, ellipsoid), floats(problem.noise)
    c, data, model = -np.inf, None, None
    steps: list[int] = []
    covers = []
    if problem.data is not None and admitted is not None:
        solver = LeafSolver(ellipsoid, problem.dictionary, noise, rate, aim)
        near = partial(admitted.near, root=ellipsoid.root, negligible=aim.resolution)
        covers.append(cover(solver, box, [True] * len(problem.dictionary), near))
        c, cells = covers[-1].search(hint)
        data, steps = _data_witness(admitted, cells)
        samples = tuple(map(admitted.identified.regression.log.sample, steps))
        problem = replace(problem, data=replace(problem.data, samples=samples))
    if problem.model is not None:
        model = ModelWitness(*decompose(problem, problem.model), None)
        if model.terms or admitted is None or not _surely_explains(admitted, model.plant, steps):
            solver = LeafSolver(ellipsoid, problem.dictionary + model.terms, noise, rate, replace(aim, c=max(aim.c, c)))
            covers.append(_model_cover(model, solver, box, cover))
            other, model = _model_witness(model, covers[-1], hint)
            c = max(c, other)
    return Step(c, problem, StepWitness(box, data, model), tuple(one.hardest for one in covers))


def _model_cover(model: ModelWitness, solver: LeafSolver, box: Box, cover: type[Cover]) -> Cover:
    plants, rows = known_plant(floats(model.plant)), (*model.plant, *solver.ellipsoid.claim.K)
    needed = [any(k < len(row) and row[k] for row in rows) for k in range(len(box), len(model.plant[0]))]
    return cover(solver, box, needed, lambda _: plants)


def _model_witness(model: ModelWitness, cover: Cover, hint: Hint | None) -> tuple[float, ModelWitness]:
    c, found = cover.search(hint and replace(hint, plants=()))
    cells = tuple(replace(cell.leaf, enclosures=(0,)) if isinstance(cell, Solved) else cell for cell in found)
    return c, replace(model, cells=cells)


def _surely_explains(admitted: Admitted, plant: Matrix, steps: Sequence[int]) -> bool:
    regression, matrix = admitted.identified.regression, floats(plant)
    residuals = regression.log.successors[steps] - regression.features[steps] @ matrix.T
    return bool((np.abs(residuals) <= regression.noise - 4 * regression.roundoff(matrix)).all())


def _data_witness(admitted: Admitted, found: Sequence[Solved | Outside | Split]) -> tuple[DataWitness, list[int]]:
    """The witness, and the steps of the log that are its samples."""
    parts: dict[Plants, int] = {}
    cells: list[Cell] = []
    for cell in found:
        if isinstance(cell, Solved):
            indices = tuple(parts.setdefault(part, len(parts)) for part in cell.plants)
            cells.append(replace(cell.leaf, enclosures=indices))
        else:
            cells.append(cell)
    steps = sorted({int(step) for part in parts for rows, _ in (*part.upper, *part.lower) for step in rows})
    positions = {step: position for position, step in enumerate(steps)}

    def sparse(weights: Sequence[Weights]) -> tuple[Sparse, ...]:
        return tuple(tuple((positions[int(t)], exact(y)) for t, y in zip(*row, strict=True)) for row in weights)

    enclosures = tuple(
        Enclosure(
            part.states, tuple(tuple(map(exact, row)) for row in part.basis), *map(sparse, (part.upper, part.lower))
        )
        for part in parts
    )
    return DataWitness(exact_plant(admitted), enclosures, tuple(cells)), steps
