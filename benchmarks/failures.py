"""How long a search that fails takes, advice included: `python -m benchmarks.failures [CASE ...]`."""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from ddcbc_verify import synthesise
from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.core.case import Case

CASES = Path(__file__).resolve().parent.parent / "cases"
HEADINGS = ("Case", "Fault", "Verdict", "Processor", "Of that, advice", "Changes proved")

_FAILING = (
    ("refuse/weak_input", "the input is too weak", {}),
    ("strength/hopeless", "no controller exists", {}),
    ("plants/noisy_oscillator", "input limits of ±0.5", {"sets": {"input": {"u": [-0.5, 0.5]}}}),
    ("plants/pendulum", "a noise bound of 0.2", {"noise": 0.2}),
    ("rigs/stage", "limits of ±0.55 mm", {"sets": {"state": {"y": [11.45, 12.55]}, "input": {"u": [-0.1, 0.1]}}}),
    ("rigs/stage", "no past values", {"past": None, "rms": None, "noise": 3}),
    ("rigs/room", "the heater is too weak", {"sets": {"input": {"heat": [0, 0.3]}}}),
)


@dataclass(frozen=True)
class Failure:
    """The times are the processor's, in seconds. They leave out starting Python and reading the case."""

    verdict: str
    seconds: float
    advice_seconds: float
    advice: Sequence[str]


def measure_failure(case: Case) -> Failure:
    trials: list[float] = []
    start = time.process_time()
    result = synthesise(case, progress=lambda stage: trials.extend([time.process_time()] * (stage == "seeking advice")))
    end = time.process_time()
    return Failure(result.verdict, end - start, end - min(trials, default=end), result.advice)


def failing_cases() -> Iterator[tuple[str, str, Case]]:
    for name, fault, changes in _FAILING:
        path = CASES / f"{name}.yaml"
        keys = yaml.safe_load(path.read_text(encoding="utf-8"))
        keys |= changes | {"sets": keys["sets"] | changes.get("sets", {})}
        if "file" in keys.get("data", {}):
            keys["data"]["file"] = str(path.parent / keys["data"]["file"])
        yield name, fault, build_case(**{key: value for key, value in keys.items() if value is not None})


def failure_rows(paths: Sequence[str] = ()) -> Iterator[tuple[str, ...]]:
    """A row under `HEADINGS` for each case file, or else for each of the project's cases, changed so that it fails."""
    for name, fault, case in [(path, "", load_case(path)) for path in paths] or failing_cases():
        found = measure_failure(case)
        proved = sum(line.startswith("Tried, and proved") for line in found.advice)
        yield name, fault, found.verdict, f"{found.seconds:.1f} s", f"{found.advice_seconds:.1f} s", str(proved)


if __name__ == "__main__":
    for row in (HEADINGS, ("---",) * len(HEADINGS)):
        print("|", " | ".join(row), "|")
    for row in failure_rows(sys.argv[1:]):
        print("|", " | ".join(row), "|", flush=True)
