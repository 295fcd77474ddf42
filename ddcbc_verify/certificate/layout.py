"""Which JSON value holds which part of a proof. docs/soundness/certificate.md says the same in words."""

from collections.abc import Sequence
from typing import Any

from ddcbc_verify.certificate.codecs import (
    INTEGER,
    TEXT,
    Codec,
    by_name,
    converted,
    expressions,
    fixed,
    listing,
    numbers,
    optional,
    record,
    row,
    section,
    tagged,
)
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.problem import MAX_CONSTRAINTS, MAX_TERMS, MAX_VARIABLES, Data, Problem, Sample
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.core.witness import (
    DataWitness,
    Enclosure,
    Envelope,
    InitialWitness,
    Leaf,
    ModelWitness,
    Outside,
    Split,
    StepWitness,
    Witness,
)

MAX_WIDTH = MAX_VARIABLES + 2 * MAX_TERMS
"""No vector is longer than (ζ, dictionary, the model's own terms)."""

NAMES = row(TEXT, MAX_VARIABLES)

_UNBOUNDED = (None, None)
_SETS = {"state": "state_set", "input": "input_set", "initial": "initial_set", "unsafe": "unsafe_sets"}


class Layout:
    """The codecs for one file. They keep count of its limits, so a layout is used once."""

    def __init__(self, states: Sequence[str], inputs: Sequence[str]) -> None:
        self.states, self.names = states, (*states, *inputs)
        self.number, self.expression = numbers(), expressions()(self.names)
        self.vector = row(self.number, MAX_WIDTH)
        self.matrix = listing(self.vector, MAX_WIDTH)
        self.sparse = row(fixed(INTEGER, self.number))
        self.terms = listing(self.expression, MAX_TERMS)

    def problem(self) -> Codec:
        """For a name and its `Problem`."""
        region = self._region()
        sample = record(Sample, point=self.vector, successor=self.vector)
        model = by_name(self.states, self.expression, complete=True)
        fields = section(
            name=TEXT,
            states=NAMES,
            inputs=NAMES,
            dictionary=self.terms,
            noise=self.vector,
            sets=section(state=region, input=region, initial=region, unsafe=listing(region, MAX_CONSTRAINTS)),
            model=optional(converted(model, lambda pairs: tuple(item for _, item in sorted(pairs)), enumerate)),
            data=optional(record(Data, digest=TEXT, steps=INTEGER, samples=listing(sample))),
        )
        return converted(fields, _named_problem, _problem_fields)

    def _region(self) -> Codec:
        bounds = converted(
            by_name(self.names, fixed(optional(self.number), optional(self.number))),
            lambda pairs: tuple((dict.fromkeys(range(len(self.names)), _UNBOUNDED) | dict(pairs)).values()),
            lambda box: [(position, pair) for position, pair in enumerate(box) if pair != _UNBOUNDED],
        )
        halfspace = record(Halfspace, normal=by_name(self.names, self.number), limit=self.number)
        return record(Region, bounds=bounds, where=listing(halfspace, MAX_CONSTRAINTS))

    def claim(self) -> Codec:
        return record(
            Claim,
            center=self.vector,
            P=self.matrix,
            offset=self.vector,
            K=self.matrix,
            eta=self.number,
            gamma=self.number,
            rate=self.number,
            c=self.number,
            horizon=Codec(lambda value: value),  # `Claim` checks it
        )

    def witness(self) -> Codec:
        cells = listing(self._cell())
        initial = record(
            InitialWitness, point=self.vector, products=optional(row(fixed(INTEGER, INTEGER, self.number)))
        )
        data = record(DataWitness, plant=self.matrix, enclosures=listing(self._enclosure()), cells=cells)
        model = record(ModelWitness, terms=self.terms, plant=self.matrix, cells=optional(cells))
        box = listing(fixed(self.number, self.number), MAX_VARIABLES)
        step = record(StepWitness, box=box, data=optional(data), model=optional(model))
        unsafe = listing(self.sparse, MAX_CONSTRAINTS)
        return record(Witness, initial=optional(initial), unsafe=optional(unsafe), step=optional(step))

    def _enclosure(self) -> Codec:
        """The weights are the bulk of a large file, so `lower` is null where it equals `upper`."""
        weights = listing(self.sparse, MAX_WIDTH)
        return converted(
            section(states=row(INTEGER, MAX_VARIABLES), basis=self.matrix, upper=weights, lower=optional(weights)),
            lambda fields: Enclosure(**fields | ({"lower": fields["upper"]} if fields["lower"] is None else {})),
            lambda enclosure: vars(enclosure) | ({"lower": None} if enclosure.lower == enclosure.upper else {}),
        )

    def _cell(self) -> Codec:
        envelope = record(Envelope, offset=self.number, slopes=self.vector, radius=self.number, sector=self.vector)
        leaf = record(
            Leaf,
            envelopes=listing(optional(envelope), MAX_WIDTH),
            enclosures=row(INTEGER, MAX_VARIABLES),
            residuals=listing(self.sparse, MAX_WIDTH),
            errors=listing(self.sparse, MAX_VARIABLES),
            sides=self.sparse,
            level=self.number,
        )
        split = record(Split, variable=INTEGER, at=self.number)
        return tagged({Split: split, Outside: record(Outside, weights=self.sparse), Leaf: leaf})


def _named_problem(fields: dict[str, Any]) -> tuple[str, Problem]:
    name, sets = fields.pop("name"), fields.pop("sets")
    return name, Problem(**fields, **{field: sets[key] for key, field in _SETS.items()})


def _problem_fields(named: tuple[str, Problem]) -> dict[str, Any]:
    name, problem = named
    return vars(problem) | {"name": name, "sets": {key: getattr(problem, field) for key, field in _SETS.items()}}
