"""A random problem reads back the same, however it is written."""

import json
import random
from fractions import Fraction

import numpy as np
import pytest
import yaml
from case_files import case_from

from ddcbc_verify.case import build_case
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.equations import Parameter
from ddcbc_verify.core.expressions import Apply, Expression, Number, Variable
from ddcbc_verify.core.problem import Disturbance, Past, Problem, Rms
from ddcbc_verify.core.sets import Halfspace, Region

NAMES = ["x", "X", "θ", "e1", "E", "no", "on", "y", "n", "lambda", "inf", "débit", "state", "x_1", "k", "log_"]
RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Author:
    """Makes each part of a problem together with one of its spellings."""

    def __init__(self, seed, *, in_python):
        self.random, self.in_python = random.Random(seed), in_python

    def one_of(self, *choices):
        return self.random.choice(choices)

    def some(self, items, least=0):
        return self.random.sample(list(items), self.random.randint(least, min(len(items), 3)))

    def section(self, pairs, *, fixed=False):
        """In any order. Fixed keys may be in any letter case."""
        pairs = self.random.sample(list(pairs.items()), len(pairs))
        return {self.one_of(key, key.upper(), key.title()) if fixed else key: value for key, value in pairs}

    def number(self, low=1, high=9999):
        count = self.random.randint(low, high)
        value = count / 100
        texts = f"{count}/100", f"{count}e-2", f"{value:+.4f}", f"{value}".replace("-", "−"), f"{count}×10⁻²"
        objects = (Fraction(count, 100), np.float32(value), np.float64(value)) * self.in_python
        return Fraction(count, 100), self.one_of(value, *texts, *objects)

    def range(self, *, may_be_open=True):
        sides = [self.number(-9999, -1), self.number()]
        if may_be_open and (side := self.one_of(0, 1, None, None)) is not None:
            sides[side] = None, self.one_of(None, "-+"[side] + self.one_of("inf", ".inf", "∞", "Infinity"))
        return (sides[0][0], sides[1][0]), [sides[0][1], sides[1][1]]

    def power(self, name, exponent):
        return name + self.one_of(f"^{exponent}", f" ** {exponent}", str(exponent).translate(RAISED))

    def expression(self, names, factor=None):
        (first, second), exponent = self.random.choices(range(len(names)), k=2), self.random.randint(2, 30)
        power = Apply("^", (Variable(first), Number(Fraction(exponent))))
        second = second if factor is None else factor
        text = f"max({self.power(names[first], exponent)}, 1){self.one_of('*', ' · ', '×')}"
        tree = Apply("*", (Apply("max", (power, Number(Fraction(1)))), Variable(second)))
        return Expression("", tree), text + (names[second] if factor is None else "")

    def for_each(self, names, spellings):
        return self.one_of(list(spellings), self.section(dict(zip(names, spellings, strict=True))))

    def region(self, names, allowed):
        bounds, keys, where, flat, curved = [(None, None)] * len(names), {}, [], [], []
        for index in self.some(allowed, 1):
            bounds[index], keys[names[index]] = self.range()
            if None not in bounds[index] and self.one_of(True, False):
                del keys[names[index]]
                where.append(f"{bounds[index][0]} ≤ {names[index]} <= {bounds[index][1]}")
        if len(pair := sorted(self.some(allowed))[:2]) == 2:
            (limit, _), (a, b) = self.number(), (names[index] for index in pair)
            flat.append(Halfspace(((pair[0], 1), (pair[1], -2)), limit))
            where.append(self.one_of(f"{a} − 2*{b} <= {limit}", f"{limit} + 2*{b} ≥ {a}"))
            curved.append(Poly({(a,) * 12: 1, (b,): -1}))
            where.append(self.one_of(f"{self.power(a, 12)} =< {b}", f"{b} >= {self.power(a, 12)}"))
        keys["where"] = where[0] if len(where) == 1 else where
        return Region(tuple(bounds), tuple(flat), tuple(curved)), self.section(keys)

    def problem(self):
        """The fields of a problem, and the keys of its case."""
        pool = self.random.sample(NAMES, len(NAMES))
        states, inputs, others = ([pool.pop() for _ in range(self.random.randint(n, 2))] for n in (1, 0, 0))
        present, continuous = states + inputs, self.one_of(True, False, False)
        lagged = [] if continuous else sorted(self.some(range(len(present))))
        seen = present + [f"{present[index]}(-1)" for index in lagged]
        names, fields, sets = seen + others, {"states": tuple(states), "inputs": tuple(inputs)}, {}
        keys = {"states": self.one_of(states, " ".join(states), ", ".join(states)), "inputs": inputs}
        fields["past"], keys["past"] = tuple(Past(i, 1) for i in lagged), self.section({present[i]: 1 for i in lagged})
        ranges = {name: self.range(may_be_open=False) for name in others}
        fields["disturbances"] = tuple(Disturbance(name, *ends) for name, (ends, _) in ranges.items())
        keys["disturbances"] = {name: spelling for name, (_, spelling) in ranges.items()}
        fields["dictionary"], terms = zip(*(self.expression(names) for _ in range(2)), strict=True)
        fields["model"], model = zip(*(self.expression(names) for _ in states), strict=True)
        keys |= {"dictionary": list(terms), "model": self.for_each(states, model)}
        bounds, spellings = zip(*(self.number() for _ in states), strict=True)
        if continuous or self.one_of(True, False):
            fields["noise"], keys["noise"] = bounds, self.for_each(states, spellings)
        else:
            fields |= {"noise": (0,) * len(states), "rms": tuple(Rms(bound, bound, 4) for bound in bounds)}
            rms = {"log": self.for_each(states, spellings), "running": self.for_each(states, spellings), "memory": 4}
            keys["rms"] = self.section(rms, fixed=True)
        if continuous:
            (fields["period"], keys["period"]), fields["continuous"], keys["time"] = self.number(), True, "Continuous"
        if inputs:
            fields["tolerance"], spellings = zip(*(self.number() for _ in inputs), strict=True)
            keys["tolerance"] = self.for_each(inputs, spellings)
        if self.in_python:
            (equation, text), (ends, spelling) = self.expression(names, len(names)), self.range()
            fields |= {"equations": (equation, None)[: len(states)], "parameters": (Parameter("gain", ends),)}
            keys |= {"equations": {states[0]: text + "gain"}, "parameters": {"gain": spelling}}
            keys["data"] = {"arrays": dict.fromkeys(["unrelated", *present, *others], np.linspace(0, 1, 9))}
            keys["data"] |= {"rates": dict(zip(states, "ab", strict=False))} if continuous else {}
            keys["data"]["arrays"] |= dict.fromkeys("ab", np.ones(9))
        own = range(len(states))
        (fields["state_set"], sets["state"]), (fields["domain"], sets["domain"]), (fields["reach"], reach) = (
            self.region(names, own) for _ in range(3)
        )
        anywhere = Region(((None, None),) * len(names)), None
        fields["input_set"], sets["input"] = (
            self.region(names, range(len(states), len(present))) if inputs else anywhere
        )
        for key in ("initial", "unsafe"):
            regions, spellings = zip(
                *(self.region(names, range(len(seen))) for _ in range(self.one_of(1, 2))), strict=True
            )
            fields[key], sets[key] = regions, spellings[0] if len(regions) == 1 else list(spellings)
        first, *further = fields.pop("initial")
        fields |= {"initial_set": first, "further_initial_sets": tuple(further), "unsafe_sets": fields.pop("unsafe")}
        keys |= {"sets": self.section(sets, fixed=True), "require": {"reach": reach}, "name": "noise: 5 # [rig]"}
        return fields, self.section(keys, fixed=not self.in_python)

    def file(self, keys):
        escaped = self.one_of(True, False)
        if self.one_of(True, False, False):
            text = json.dumps(keys | {"$schema": "x"}, indent=self.one_of(None, 2, "\t"), ensure_ascii=escaped)
        else:
            flow = self.one_of(None, False)
            text = yaml.safe_dump(keys, default_flow_style=flow, allow_unicode=not escaped, sort_keys=False, width=999)
            remarks = ("", "", "  # noise: [1, 2]", "\n\n# sets: {x: ²}")
            text = self.one_of("", "---\n") + "\n".join(line + self.one_of(*remarks) for line in text.splitlines())
        return text.replace("\n", self.one_of("\n", "\r\n")).encode(self.one_of("utf-8", "utf-8-sig", "utf-16"))


@pytest.fixture(autouse=True)
def _any_sets(monkeypatch):
    """Random sets are often empty or leave the domain, which is no matter of spelling."""
    monkeypatch.setattr("ddcbc_verify.case.outline.report_vacuous_sets", lambda *_: None)


@pytest.mark.parametrize("seed", range(60))
def test_a_problem_reads_back_from_a_file(tmp_path, seed):
    author = Author(seed, in_python=False)
    fields, keys = author.problem()
    case = case_from(tmp_path, author.file(keys))
    assert (case.problem, case.notices) == (Problem(**fields, data=None), ())


@pytest.mark.parametrize("seed", range(40))
def test_a_problem_reads_back_from_python_values(seed):
    fields, keys = Author(seed, in_python=True).problem()
    problem = build_case(**keys).problem
    assert problem == Problem(**fields, data=problem.data)
