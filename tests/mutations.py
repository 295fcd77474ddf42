"""Seeded changes to a proof, or to the JSON of its certificate."""

import dataclasses
from fractions import Fraction

from proofs import changed

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Expression, parse_expression

_TERMS = ("{0}", "1", "sin({0})", "cos({0})", "{0}^2", "1/{0}", "log({0})", "sqrt({0})", "3*{0}", "tan(2*{0})")


def parts(value, path=""):
    """(path, part) for every part of a proof below the top, as `changed` names them."""
    if isinstance(value, tuple):
        children = list(enumerate(value))
    elif dataclasses.is_dataclass(value) and not isinstance(value, Expression):
        children = [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    else:
        children = []
    for key, child in children:
        yield f"{path}{key}", child
        yield from parts(child, f"{path}{key}.")


def other_number(value, random):
    factor = Fraction(random.choice(["0", "-1", "1/2", "2", "9/10", "11/10", "1/100", "100", "-100"]))
    return value * factor if value and random.random() < 0.7 else value + factor / random.choice([1, 10, 100])


def other_list(items, random):
    """Emptied, reversed, or with one item dropped or repeated."""
    at = random.randrange(len(items))
    return random.choice([items[:0], items[::-1], items[:at] + items[at + 1 :], items[: at + 1] + items[at:]])


def mutate(proof, random, within=""):
    """`proof` with one part changed, under the path `within`. It is still of the declared types."""
    choices = [(path, part) for path, part in parts(proof) if path.startswith(within)]
    while True:
        path, part = random.choice(choices)
        last, parent = path.split(".")[-1], path.rpartition(".")[0]
        optional = last in ("data", "model", "step", "initial", "unsafe", "products") or parent.endswith("envelopes")
        if optional and random.random() < 0.5:
            new = None
        elif isinstance(part, Fraction):
            new = None if ".bounds." in path and random.random() < 0.2 else other_number(part, random)
        elif last == "horizon":
            new = random.choice([0, 8, 1000, "infinite"])
        elif isinstance(part, int):
            new = part + random.choice([-2, -1, 1, 2, 100])
        elif isinstance(part, Expression):
            term = random.choice(_TERMS).format(random.choice(proof.problem.names))
            text = random.choice(["{1}", "{0} + {1}", "{0} + 0*{1}", "2*({0})"]).format(part.text, term)
            new = parse_expression(text, proof.problem.names)
        elif isinstance(part, tuple) and part and not _is_record(path, part):
            new = other_list(part, random)
        else:
            continue
        try:
            return changed(proof, path, new)
        except InvalidInput:
            continue  # `core` refuses to build it


def _is_record(path, part):
    """Pairs and triples have a fixed length."""
    parent = path.rpartition(".")[0]
    return parent.endswith(("bounds", "box")) or (isinstance(part[0], int) and isinstance(part[-1], Fraction))


def mutate_json(document, random):
    """Change one value in place, to anything that JSON can hold."""
    places = list(_places({key: document[key] for key in ("problem", "claim", "witness")}))
    holder, key = random.choice([(holder, key) for holder, key in places if key not in document])
    value = holder[key]
    if random.random() < 0.1:
        del holder[key]
    elif random.random() < 0.2 or not value:
        holder[key] = random.choice([None, [], {}, "", -1, 0, True, 0.5, "nan", "1e400", "-1e-400", 10**30, [[]]])
    elif isinstance(value, list):
        holder[key] = other_list(value, random)
    elif isinstance(value, str) and value[0] in "-0123456789" and set(value) <= set("0123456789-+./e"):
        holder[key] = str(other_number(Fraction(value), random))
    else:
        other, at = random.choice(places)
        holder[key] = value + 1 if isinstance(value, int) else None if isinstance(other[at], dict | list) else other[at]


def _places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from _places(value)
