"""Small cases and logs for the tests of reading."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import InvalidInput

CASES = Path(__file__).parents[1] / "cases"
SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the measured logs are not in the repository")

CASE = """\
states: [x, v]
inputs: [u]
dictionary:
  - sin(x)
model:
  x: x + 0.1*v
  v: v + 0.1*(u - sin(x))
sets:
  state: {x: [-2, 2], v: [-3, 3]}
  input: {u: [-5, 5]}
  initial: {x: [-0.1, 0.1], v: [-0.1, 0.1]}
"""


def case_from(folder: Path, text: str | bytes, **overrides: Any) -> Case:
    path = folder / "plant.yaml"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return load_case(path, **overrides)


def pendulum_rows(count: int = 30, seed: int = 0) -> list[list[float]]:
    """A run of the plant in `CASE`, as rows of x, v and u."""
    random = np.random.default_rng(seed)
    x, v = random.uniform(-1, 1, 2).tolist()
    rows = []
    for u in random.uniform(-5, 5, count).tolist():
        rows.append([x, v, u])
        x, v = x + 0.1 * v, v + 0.1 * (u - float(np.sin(x)))
    return rows


def as_text(rows: Iterable[Sequence[object]], header: str = "x,v,u", separator: str = ",") -> str:
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def with_data(data: object, **keys: Any) -> Case:
    return build_case(**{"states": ["x", "v"], "inputs": ["u"], "dictionary": ["sin(x)"], "sets": {}} | keys, data=data)


def with_log(folder: Path, content: str | bytes, **section: Any) -> Case:
    path = folder / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return with_data({"file": path, **section})


def refused(pattern: str) -> Any:
    return pytest.raises(InvalidInput, match=pattern)
