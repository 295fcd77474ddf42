"""The certificate's bytes: nothing is lost on the way out, and nothing doubtful gets in."""

import json
import random
from dataclasses import replace
from fractions import Fraction

import pytest
from proofs import PROOFS, changed, noisy_data, off_centre, sparse

from ddcbc_verify.certificate import codecs, document
from ddcbc_verify.certificate.format import Certificate, decode, encode
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.witness import Witness

GOOD = encode(Certificate("plant", off_centre(), {"tool": "test", "figures": {"kappa": 0.5}}))
REMOVED = object()


def edited(path, new):
    tree = part = json.loads(GOOD)
    *parents, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in parents:
        part = part[step]
    if new is REMOVED:
        del part[last]
    else:
        part[last] = new
    return json.dumps(tree).encode()


def paths(tree, prefix=""):
    for step, item in tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ():
        yield f"{prefix}{step}"
        yield from paths(item, f"{prefix}{step}.")


def refusal(content):
    with pytest.raises(InvalidInput) as caught:
        decode(content)
    return str(caught.value)


@pytest.mark.parametrize(
    "proof",
    [
        *(make() for make in PROOFS.values()),
        replace(noisy_data(), witness=Witness(None, None, None)),
        changed(noisy_data(), "witness.step.data.enclosures.0.lower", (sparse("2:1 0:-1/3"), ())),
        changed(noisy_data(), "witness.step.data.enclosures.0.lower", ()),
        changed(noisy_data(), "witness.initial.products", ()),
        changed(noisy_data(), "claim.c", Fraction(1, 7 * 10**60)),
    ],
)
def test_a_proof_reads_back_equal_and_is_written_again_the_same(proof):
    certificate = Certificate("plant", proof, {"method": None, "figures": {"n": 6006}})
    content = encode(certificate)
    assert decode(content) == certificate
    assert encode(decode(content)) == content


def test_the_file_has_the_public_keys_and_a_line_for_each_row():
    tree = json.loads(GOOD)
    assert list(tree) == ["format", "problem", "claim", "witness", "provenance"]
    assert list(tree["claim"]) == ["center", "P", "offset", "K", "eta", "gamma", "rate", "c", "horizon"]
    assert b'\n   ["2", "0.5", "0"],\n' in GOOD


def test_the_order_of_keys_and_the_line_ends_mean_nothing():
    def backwards(pairs):
        return dict(pairs if pairs and pairs[0][1] in ("1", "-1") else pairs[::-1])  # a normal keeps its order

    other = json.dumps(json.loads(GOOD, object_pairs_hook=backwards), indent=4).replace("\n", "\r\n")
    assert decode(b"\xef\xbb\xbf" + other.encode()) == decode(GOOD)


def test_a_name_is_readable_but_carries_no_control_character():
    name = 'θ "[[{\\ \x1b[2J\x7f\x9b\u202e\udcff'
    content = encode(Certificate(name, noisy_data()))
    assert "θ" in content.decode()
    assert content.decode().replace("\n", "").isprintable()
    assert decode(content).name == name


@pytest.mark.parametrize(
    ("path", "new", "message"),
    [
        ("format", "ddcbc-certificate/3", "its format is 'ddcbc-certificate/3'"),
        ("format", REMOVED, "states no format"),
        ("verdict", "proved", "unknown key 'verdict'"),
        ("witness", REMOVED, "missing key 'witness'"),
        ("claim.gama", "1", "claim: unknown key 'gama'; did you mean 'gamma'"),
        ("claim.gamma", 1, "claim.gamma: expected a number in a string"),
        ("claim.gamma", float("nan"), "claim.gamma: expected a number in a string"),
        ("claim.gamma", "NaN", "claim.gamma: 'NaN' is not a number"),
        ("claim.gamma", "1_0", "is not a number"),
        ("claim.gamma", "1/0", "divides by zero"),
        ("claim.gamma", "0", "claim: gamma must be positive"),
        ("claim.P.1.2", "1e999999999", "claim.P[1][2]: the exponent"),
        ("claim.P.1.2", "1" * 101, "more digits than the limit"),
        ("claim.P.1.2", REMOVED, "claim: P must have 3 row(s) of 3 entries"),
        ("claim.horizon", True, "claim: horizon must be"),
        ("claim.horizon", 5.0, "claim: horizon must be"),
        ("claim.horizon", 10**16, "claim: horizon must be"),
        ("problem.states", ["p", "p"], "problem: 'p' names two variables"),
        ("problem.dictionary.0", "__import__('os')", "problem.dictionary[0]: in"),
        ("problem.dictionary", ["1"] * 401, "problem.dictionary: more entries than the limit of 400"),
        ("problem.model.q", REMOVED, "problem.model: missing key 'q'"),
        ("problem.sets.state.bounds.z", ["0", "1"], "problem.sets.state.bounds: unknown key 'z'"),
        ("problem.sets.state.bounds.p", ["2", "1"], "reversed"),
        ("problem.data.steps", -1, "problem.data.steps: expected a whole number"),
        ("witness.unsafe.0.0.0", False, "witness.unsafe[0][0][0]: expected a whole number"),
        ("witness.step.data.cells.0", {}, "cells[0]: expected exactly one of split, outside, leaf"),
        ("provenance.figures.kappa", float("inf"), "provenance.figures.kappa: expected a finite number"),
        ("provenance.tool", ["a"], "provenance.tool: expected a string"),
    ],
)
def test_a_bad_value_is_refused_with_its_place(path, new, message):
    assert message in refusal(edited(path, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1, column 1: not JSON"),
        (b"[]", "expected an object"),
        (GOOD[:-200], "not JSON"),
        (GOOD + GOOD, "not JSON (Extra data)"),
        (GOOD.decode().encode("utf-16"), "not UTF-8"),
        (GOOD.replace(b'"eta"', b'"eta": "0", "eta"'), "claim: duplicate key 'eta'"),
        (GOOD.replace(b'"kappa"', b'"kappa": 1, "kappa"'), "provenance.figures: duplicate key 'kappa'"),
        (GOOD.replace(b'"infinite"', b"9" * 100_000), "more digits than the limit"),
        (b"[" * 100_000, "nested deeper"),
        (b'{"]\\"":' * 17 + b"1" + b"}" * 17, "nested deeper"),
        (b"[" + b"[]," * 4_000_000, "more values than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_text_is_refused(content, message):
    assert message in refusal(content)


def test_a_file_past_the_size_limit_is_not_parsed():
    assert "limit of 64 MiB" in refusal(b" " * (document.MAX_BYTES + 1))


def test_many_distinct_denominators_are_refused_but_one_long_one_is_not():
    def with_plant(denominators):
        return edited("witness.step.data.plant", [[f"1/{q}"] for q in denominators])

    decode(with_plant([10**90 + 1] * 100))
    message = refusal(with_plant(range(10**90, 10**90 + 100)))
    assert message.startswith("witness.step.data.plant[")
    assert "common denominator" in message


def test_expressions_are_limited_in_all_and_not_only_one_by_one(monkeypatch):
    monkeypatch.setattr(codecs, "MAX_EXPRESSION_TEXT", 30)
    assert "problem.model.q: the expressions pass the limit" in refusal(GOOD)


def test_no_value_in_any_place_makes_the_reader_crash():
    junk = [REMOVED, None, True, -1, 1.5, 10**400, "", "x", [], {}, [[]], [None, None], {"a": 1}]
    chance, refused = random.Random(0), 0
    places = list(paths(json.loads(GOOD)))
    for path in places:
        for new in chance.sample(junk, 3):
            try:
                decode(edited(path, new))
            except InvalidInput:
                refused += 1
    assert refused > 2.5 * len(places)
