"""Which JSON value holds which part of a proof in format 2. docs/soundness/pieces.md says the same in words."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import count
from typing import Any

from ddcbc_verify.certificate.codecs import (
    FLAG,
    INTEGER,
    TEXT,
    Codec,
    by_name,
    converted,
    expect,
    expressions,
    fixed,
    keyed,
    listing,
    numbers,
    object_of,
    one_line,
    optional,
    read_at,
    record,
    row,
    section,
    tagged,
)
from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.derivations import (
    Branch,
    Conclude,
    Contradiction,
    Cut,
    Derivation,
    Fit,
    Linearise,
    Loosen,
    PiecewiseWitness,
    Product,
    term_names,
)
from ddcbc_verify.core.equations import Parameter
from ddcbc_verify.core.errors import demand
from ddcbc_verify.core.pieces import Controller, Memory, PiecewiseClaim, Schedule
from ddcbc_verify.core.problem import (
    MAX_CONSTRAINTS,
    MAX_DEGREE,
    MAX_SPARSE_VARIABLES,
    MAX_TERMS,
    Data,
    Disturbance,
    Excerpt,
    Past,
    Problem,
    Rms,
    check_names,
    past_name,
)
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.core.witness import Envelope

MAX_BOUNDS = 12_000_000
"""Each set has a place for the bounds of every variable, however few of them the file gives."""

_NAMES = row(TEXT, MAX_SPARSE_VARIABLES)
_PAST = listing(record(Past, variable=INTEGER, lag=INTEGER), MAX_SPARSE_VARIABLES)
_UNBOUNDED = (None, None)


class PiecewiseLayout:
    """The codecs for one file. They keep count of its limits, so a layout is used once."""

    def __init__(self) -> None:
        self.number, self.expressions = numbers(), expressions()
        self.vector = row(self.number, MAX_SPARSE_VARIABLES)
        self.matrix = listing(self.vector)
        self.sparse = row(fixed(INTEGER, self.number))
        self.range = fixed(optional(self.number), optional(self.number))
        self.polynomial = converted(keyed(Codec(_monomial, _monomial_text), self.number), _polynomial, dict)
        self.disturbances = listing(record(Disturbance, name=TEXT, low=self.number, high=self.number))
        self.parameters = listing(one_line(record(Parameter, name=TEXT, bounds=self.range)))

    def read_problem(self, value: Any) -> tuple[str, Problem]:
        """The variables are read first, since all else is written in their names."""
        lists = {"states": _NAMES, "inputs": _NAMES, "past": _PAST}
        lists |= {"disturbances": self.disturbances, "parameters": self.parameters}
        found = {key: read_at(key, codec.read, object_of(value).get(key)) for key, codec in lists.items()}
        present = found["states"] + found["inputs"]
        signals, parameters = ([item.name for item in found[key]] for key in ("disturbances", "parameters"))
        check_names(found["states"], [*found["inputs"], *signals], parameters)
        expect(all(past.variable < len(present) for past in found["past"]), "past values of states and inputs")
        names = (*present, *(past_name(present[past.variable], past.lag) for past in found["past"]), *signals)
        fields = self._problem(names, parameters).read(value)
        sets = fields.pop("sets")
        expect(bool(sets["initial"]), "at least one initial set")
        fields |= {"initial_set": sets["initial"][0], "further_initial_sets": sets["initial"][1:]}
        fields |= {"state_set": sets["state"], "input_set": sets["input"], "unsafe_sets": sets["unsafe"]}
        return fields.pop("name"), Problem(**fields, domain=sets["domain"], reach=sets["reach"])

    def write_problem(self, name: str, problem: Problem) -> Any:
        sets: dict[str, Any] = {"state": problem.state_set, "input": problem.input_set, "domain": problem.domain}
        sets |= {"initial": problem.initial_sets, "unsafe": problem.unsafe_sets, "reach": problem.reach}
        codec = self._problem(problem.names, [parameter.name for parameter in problem.parameters])
        return codec.write(vars(problem) | {"name": name, "sets": sets})

    def _problem(self, names: Sequence[str], parameters: Sequence[str]) -> Codec:
        region, expression = self._region(names), self.expressions(names)
        regions = listing(region, MAX_CONSTRAINTS)
        excerpts = listing(record(Excerpt, samples=self.matrix, sums=self.matrix))
        return section(
            name=TEXT,
            continuous=FLAG,
            period=optional(self.number),
            states=_NAMES,
            inputs=_NAMES,
            past=_PAST,
            disturbances=self.disturbances,
            parameters=self.parameters,
            dictionary=listing(expression, MAX_TERMS),
            equations=listing(optional(self.expressions((*names, *parameters)))),
            model=optional(listing(expression)),
            noise=self.vector,
            rms=listing(record(Rms, log=self.number, running=self.number, memory=self.number)),
            tolerance=self.vector,
            sets=section(
                state=region,
                input=region,
                initial=regions,
                unsafe=regions,
                domain=optional(region),
                reach=optional(region),
            ),
            data=optional(record(Data, digest=TEXT, steps=INTEGER, averaged=FLAG, quotients=FLAG, excerpts=excerpts)),
        )

    def _region(self, names: Sequence[str]) -> Codec:
        sets = count(1)

        def built(fields: dict[str, Any]) -> Region:
            demand(next(sets) * len(names) <= MAX_BOUNDS, f"sets times variables pass the limit of {MAX_BOUNDS}")
            given, bounds = dict(fields["bounds"]), [_UNBOUNDED] * len(names)
            for index, pair in given.items():
                bounds[index] = pair
            unbounded = frozenset(index for index in given if given[index] == _UNBOUNDED)
            return Region(tuple(bounds), fields["where"], fields["curved"], unbounded)

        def parts(region: Region) -> dict[str, Any]:
            bounds = [(i, pair) for i, pair in enumerate(region.bounds) if pair != _UNBOUNDED or i in region.unbounded]
            return vars(region) | {"bounds": bounds}

        where = listing(record(Halfspace, normal=by_name(names, self.number), limit=self.number), MAX_CONSTRAINTS)
        curved = listing(self.polynomial, MAX_CONSTRAINTS)
        return converted(section(bounds=by_name(names, self.range), where=where, curved=curved), built, parts)

    def claim(self, problem: Problem) -> Codec:
        time = self.number if problem.continuous else INTEGER
        horizon = Codec(
            lambda value: value if value == INFINITE else time.read(value),
            lambda value: value if value == INFINITE else time.write(value),
        )
        level, bound = self.number, optional(self.number)
        return record(
            PiecewiseClaim,
            horizon=horizon,
            reach=optional(time),
            period=optional(self.number),
            keeps_domain=FLAG,
            controller=Codec(
                lambda value: self._controller(problem, _memory_names(value)).read(value),
                lambda law: self._controller(problem, [cell.name for cell in law.memory]).write(law),
            ),
            schedule=optional(record(Schedule, start=level, rate=level, c=level, limit=bound, settled=bound)),
            pieces=listing(listing(self.polynomial)),
        )

    def _controller(self, problem: Problem, memory: Sequence[str]) -> Codec:
        expression = self.expressions((*problem.names, *memory))
        return record(
            Controller,
            delayed=FLAG,
            law=listing(expression),
            rounding=self.vector,
            first=optional(self.vector),
            memory=listing(record(Memory, name=TEXT, start=self.number, next=expression, rounding=self.number)),
        )

    def witness(self, problem: Problem, claim: PiecewiseClaim) -> Codec:
        weights = listing(self.sparse)
        fit = record(
            Fit,
            plant=self.vector,
            nominal=self.vector,
            basis=self.matrix,
            radii=self.vector,
            upper=weights,
            lower=weights,
            scale=self.number,
            priors=self.sparse,
        )
        terms = listing(self.expressions(term_names(problem, claim.controller)))
        derivations = keyed(TEXT, record(Derivation, terms=terms, rules=listing(one_line(self._rule(refuting=False)))))
        return record(
            PiecewiseWitness,
            starts=self.matrix,
            fits=listing(one_line(fit)),
            model=optional(self.matrix),
            derivations=derivations,
        )

    def _rule(self, *, refuting: bool) -> Codec:
        envelope = record(Envelope, offset=self.number, slopes=self.vector, radius=self.number, sector=self.vector)
        box = row(fixed(self.number, self.number))
        product = converted(
            fixed(self.number, row(TEXT, MAX_DEGREE), optional(self.polynomial)),
            lambda parts: Product(*parts),
            lambda product: (product.weight, product.facts, product.factor),
        )
        kinds: dict[type, Codec] = {
            Cut: converted(self.polynomial, Cut, lambda rule: rule.form),
            Branch: converted(INTEGER, Branch, lambda rule: rule.term),
            Linearise: record(Linearise, term=INTEGER, box=box, center=self.vector, envelope=envelope),
            Loosen: record(Loosen, variable=TEXT, constant=self.number, weights=self.sparse),
            Contradiction: record(Contradiction, products=row(product), margin=self.number, corners=row(TEXT)),
        }
        if not refuting:
            refutations = keyed(Codec(_index, str), row(self._rule(refuting=True)))
            kinds[Conclude] = record(Conclude, target=INTEGER, refutations=refutations)
        return tagged(kinds)


def _memory_names(controller: Any) -> list[str]:
    cells = listing(Codec(lambda cell: TEXT.read(object_of(cell).get("name"))), MAX_SPARSE_VARIABLES)
    return list(read_at("memory", cells.read, object_of(controller).get("memory")))


def _monomial(text: str) -> Monomial:
    names = () if text == "1" else tuple(TEXT.read(text).split("*"))
    expect(len(names) <= MAX_DEGREE and list(names) == sorted(names), f"up to {MAX_DEGREE} names in sorted order")
    return names


def _monomial_text(monomial: Monomial) -> str:
    return "*".join(monomial) or "1"


def _polynomial(coefficients: dict[Monomial, Fraction]) -> Poly:
    return Poly.of(coefficients.items())


def _index(text: str) -> int:
    expect(text.isascii() and text.isdigit() and len(text) < 16 and text == str(int(text)), "an index")
    return int(text)
