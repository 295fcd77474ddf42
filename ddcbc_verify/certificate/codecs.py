"""Building blocks that turn JSON values into core types and back, so that one table defines both directions."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from ddcbc_verify.certificate.document import Ambiguous, Line
from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.expressions import Expression, parse_expression, positions_of
from ddcbc_verify.core.numbers import format_number, parse_number

MAX_INTEGER = 10**15
MAX_TEXT = 1000
MAX_DENOMINATOR_BITS = 8192
MAX_EXPRESSION_TEXT = 4_000_000

Convert = Callable[[Any], Any]


class Codec(NamedTuple):
    read: Convert
    write: Convert = lambda value: value


class Misplaced(InvalidInput):
    """A refusal with the path to its value, which grows as the error travels outwards."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path.removeprefix('.')}: {self.cause}"


def read_at(step: str | int, read: Convert, value: Any) -> Any:
    try:
        return read(value)
    except InvalidInput as error:
        path, cause = (error.path, error.cause) if isinstance(error, Misplaced) else ("", str(error))
        raise Misplaced((f"[{step}]" if isinstance(step, int) else f".{step[:100]}") + path, cause) from None


def expect(condition: bool, wanted: str) -> None:
    if not condition:
        raise InvalidInput(f"expected {wanted}")


def object_of(value: Any) -> dict[str, Any]:
    if isinstance(value, Ambiguous):
        raise InvalidInput(value.cause)
    expect(type(value) is dict, "an object")
    return dict(value)


def keys_of(value: Any, known: Collection[str], *, complete: bool = True) -> dict[str, Any]:
    fields = object_of(value)
    for key in fields:
        if key not in known:
            raise InvalidInput(f"unknown key {excerpt(key)}{near_miss(key, known)}")
    if complete and len(fields) < len(known):
        raise InvalidInput(f"missing key {next(key for key in known if key not in fields)!r}")
    return fields


def _integer(value: Any) -> Any:
    if type(value) is not int or not 0 <= value <= MAX_INTEGER:
        raise InvalidInput(f"expected a whole number from 0 to the limit of {MAX_INTEGER:.0e}")
    return value


def _flag(value: Any) -> Any:
    expect(type(value) is bool, "true or false")
    return value


def _text(value: Any) -> Any:
    expect(type(value) is str and len(value) <= MAX_TEXT, f"a string within the limit of {MAX_TEXT} characters")
    return value


INTEGER = Codec(_integer, int)
TEXT = Codec(_text)
FLAG = Codec(_flag, bool)


def numbers() -> Codec:
    """For all the numbers of one file. Exact sums and products grow with their common denominator, so it is capped."""
    known: dict[str, Fraction] = {}
    denominators: set[int] = set()
    common = 1

    def read(text: Any) -> Fraction:
        nonlocal common
        if type(text) is not str:
            raise InvalidInput('expected a number in a string, such as "1.5" or "2/3"')
        if (value := known.get(text)) is None:
            value = known[text] = parse_number(text)
            if value.denominator not in denominators:
                denominators.add(value.denominator)
                common = math.lcm(common, value.denominator)
                if common.bit_length() > MAX_DENOMINATOR_BITS:
                    raise InvalidInput(f"the common denominator passes the limit of {MAX_DENOMINATOR_BITS} bits")
        return value

    return Codec(read, lambda value: format_number(value) if value else "0")


def expressions() -> Callable[[Sequence[str]], Codec]:
    """For all the expressions of one file: the codec for those over some names."""
    length = 0

    def read(positions: Mapping[str, int], text: Any) -> Expression:
        nonlocal length
        expect(type(text) is str, "an expression in a string")
        length += len(text)
        if length > MAX_EXPRESSION_TEXT:
            raise InvalidInput(f"the expressions pass the limit of {MAX_EXPRESSION_TEXT} characters in all")
        return parse_expression(text, positions)

    return lambda names: Codec(partial(read, positions_of(names)), lambda expression: expression.text)


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else codec.read(value),
        lambda value: None if value is None else codec.write(value),
    )


def listing(codec: Codec, limit: int = MAX_INTEGER) -> Codec:
    """Any number of like items, each on a line of its own."""

    def read(items: Any) -> tuple[Any, ...]:
        expect(type(items) is list, "a list")
        if len(items) > limit:
            raise InvalidInput(f"more entries than the limit of {limit}")
        return tuple([read_at(position, codec.read, item) for position, item in enumerate(items)])

    return Codec(read, lambda items: list(map(codec.write, items)))


def row(codec: Codec, limit: int = MAX_INTEGER) -> Codec:
    """A listing on one line."""
    return Codec(listing(codec, limit).read, lambda items: tuple(map(codec.write, items)))


def fixed(*codecs: Codec) -> Codec:
    """A list with one item for each codec."""

    def read(items: Any) -> tuple[Any, ...]:
        if type(items) is not list or len(items) != len(codecs):
            raise InvalidInput(f"expected a list of {len(codecs)}")
        return tuple([read_at(position, codecs[position].read, item) for position, item in enumerate(items)])

    return Codec(read, lambda items: tuple([codec.write(item) for codec, item in zip(codecs, items, strict=True)]))


def section(**codecs: Codec) -> Codec:
    """An object with exactly these keys, as a dictionary."""

    def read(value: Any) -> dict[str, Any]:
        fields = keys_of(value, codecs)
        return {key: read_at(key, codec.read, fields[key]) for key, codec in codecs.items()}

    return Codec(read, lambda fields: {key: codec.write(fields[key]) for key, codec in codecs.items()})


def converted(codec: Codec, after_reading: Convert, before_writing: Convert) -> Codec:
    return Codec(lambda value: after_reading(codec.read(value)), lambda value: codec.write(before_writing(value)))


def record(kind: Callable[..., Any], /, **codecs: Codec) -> Codec:
    """An object with exactly these keys, as the dataclass that has them as fields."""
    return converted(section(**codecs), lambda fields: kind(**fields), vars)


def by_name(names: Sequence[str], codec: Codec, *, complete: bool = False) -> Codec:
    """An object whose keys are among `names`, as (position, item) pairs."""
    positions = {name: position for position, name in enumerate(names)}

    def read(value: Any) -> tuple[tuple[int, Any], ...]:
        fields = keys_of(value, positions, complete=complete)
        return tuple((positions[name], read_at(name, codec.read, item)) for name, item in fields.items())

    return Codec(read, lambda pairs: {names[position]: codec.write(item) for position, item in pairs})


def keyed(key: Codec, codec: Codec) -> Codec:
    """An object with any keys, as a dictionary."""

    def read(value: Any) -> dict[Any, Any]:
        items = object_of(value).items()
        return {read_at(name, key.read, name): read_at(name, codec.read, item) for name, item in items}

    return Codec(read, lambda items: {key.write(name): codec.write(item) for name, item in items.items()})


def one_line(codec: Codec) -> Codec:
    """For an object that is bulk, and not for people to read."""
    return Codec(codec.read, lambda value: Line(codec.write(value)))


def tagged(kinds: Mapping[type, Codec]) -> Codec:
    """An object with one key: the name of one of the types, in lower case."""
    codecs = {kind.__name__.lower(): codec for kind, codec in kinds.items()}

    def read(value: Any) -> Any:
        fields = keys_of(value, codecs, complete=False)
        expect(len(fields) == 1, f"exactly one of {', '.join(codecs)}")
        tag, content = fields.popitem()
        return read_at(tag, codecs[tag].read, content)

    return Codec(read, lambda value: {type(value).__name__.lower(): kinds[type(value)].write(value)})
