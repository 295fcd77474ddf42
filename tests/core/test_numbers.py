from fractions import Fraction
from random import Random

import pytest

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import brief, exact, format_number, parse_number, rounded


@pytest.mark.parametrize("text", ["0.1", "-.5", "+5.", "1E3", "-1.5e-3", "-2/6", "1e400", "1e-400", "9" * 100])
def test_a_number_means_what_is_written(text):
    assert parse_number(text) == Fraction(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "not a number") for text in ("", ".", "e3", "1_0", "nan", "inf", " 1", "1\n", "١", "1/-2", "1.5/2")),
        ("1/0", "divides by zero"),
        ("1e999999999", "exponent"),
        ("0e401", "exponent"),
        ("0.01e-400", "exponent"),
        ("10e400", "exponent"),
        ("1" * 101, "more digits"),
        ("1/" + "1" * 101, "more digits"),
        ("1e" + "0" * 5000, "more digits"),
    ],
)
def test_anything_else_is_refused(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        parse_number(text)


@pytest.mark.parametrize("text", ["0", "-12", "1500", "0.0001", "1e-5", "-1.25e-7", "1e15", "123.456", "-1/3"])
def test_numbers_are_written_plainly(text):
    assert format_number(Fraction(text)) == text


def test_whatever_is_read_can_be_written_and_read_again():
    random = Random(0)
    for _ in range(2000):
        digits = random.randrange(10 ** random.choice([1, 17, 96, 97, 100]))
        denominator = random.choice([3, 2 ** random.randrange(330), 10 ** random.randrange(100)])
        value = parse_number(random.choice([f"{digits}e{random.randint(-400, 300)}", f"-{digits}/{denominator}"]))
        assert parse_number(format_number(value)) == value


def test_a_double_means_its_shortest_decimal():
    assert (exact(0.1), exact(-0.0), exact(5e-324)) == (Fraction(1, 10), 0, Fraction("5e-324"))


@pytest.mark.parametrize(
    ("direction", "results"), [(1, ("0.67", "-0.66")), (-1, ("0.66", "-0.67")), (0, ("0.67", "-0.67"))]
)
def test_rounding_goes_the_way_asked(direction, results):
    assert tuple(format_number(rounded(Fraction(n, 3), 2, direction)) for n in (2, -2)) == results


def test_brief_takes_any_magnitude():
    assert (brief(Fraction(10**9000, 3)), brief(Fraction(2, 3 * 10**9000))) == ("3.33333e8999", "6.66667e-9001")
