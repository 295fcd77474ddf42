"""python -m benchmarks [studies] [dreal] [ring] [logs]: prints Markdown tables, with each target met or missed."""

import argparse
import json
import math
import os
import platform
import statistics
import sys
import tempfile
import timeit
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

from benchmarks.plants import write_long_log, write_ring
from benchmarks.processes import Measure, measure

ROOT = Path(__file__).resolve().parent.parent
STUDIES = ("oscillator", "five_oscillators")
TOOL = (sys.executable, "-m", "ddcbc_verify")
PARTS = ("studies", "dreal", "ring", "logs")


class Bench:
    def __init__(self, folder: Path, rounds: int, patience: float) -> None:
        self.folder, self.rounds, self.patience = folder, rounds, patience

    def certificate(self, name: str) -> Path:
        return self.folder / f"{name}.cert.json"

    def commands(self, case: Path) -> dict[str, Sequence[object]]:
        return {"run": (*TOOL, "run", case, "-o", self.folder), "audit": (*TOOL, "audit", self.certificate(case.stem))}

    @cached_property
    def of_studies(self) -> dict[str, dict[str, Measure]]:
        """One round goes uncounted: it fills the bytecode cache, for the baseline too, and makes the key."""
        found = {}
        for name in STUDIES:
            case = ROOT / "cases" / f"{name}.yaml"
            baseline = (sys.executable, ROOT / "benchmarks" / "baseline.py", case.with_suffix(".csv"))
            commands = {"baseline": baseline, **self.commands(case)}
            commands["run --checker z3"] = (*commands["run"], "--checker", "z3")
            measure(commands, 1)
            found[name] = measure(commands, self.rounds)
        return found

    def studies(self) -> None:
        targets = {"run": 1, "run --checker z3": 1, "audit": 1 / 3}
        rows = []
        for name, found in self.of_studies.items():
            for command, one in found.items():
                ratio = one.seconds / found["baseline"].seconds
                verdict = f"≤ {targets[command]:.2g}: {_met(ratio <= targets[command])}" if command in targets else ""
                rows.append((name, command, *_cost(one), f"{ratio:.2f}", verdict))
        _table(("Case", "Command", "Time", "Processor", "Memory", "Ratio", "Target"), rows)

    def dreal(self) -> None:
        from ddcbc_verify.certificate.format import decode
        from ddcbc_verify.checker import check
        from ddcbc_verify.doctor.findings import doctor
        from ddcbc_verify.smt.consultation import whole_step_by_dreal

        if not any(finding.name.lower() == "dreal" and finding.works for finding in doctor()):
            print("dReal does not import here, so the comparison with it is skipped.\n")
            return
        rows = []
        for name in self.of_studies:
            proof = decode(self.certificate(name).read_bytes()).proof
            assert check(proof, ["step"])["step"].status == "proved"
            ours = statistics.median(timeit.repeat(lambda proof=proof: check(proof, ["step"]), number=1, repeat=9))
            answer, theirs = whole_step_by_dreal(proof, self.patience)
            ratio = theirs / ours
            rows.append((name, f"{1e3 * ours:.0f} ms", f"{theirs:.1f} s", answer, f"{ratio:,.0f}", _met(ratio >= 100)))
        _table(("Case", "Our `step`", "dReal", "Its answer", "Ratio", "Target: ≥ 100"), rows)

    def ring(self) -> None:
        limit = 20 * self.of_studies["five_oscillators"]["baseline"].seconds
        found = self._series(
            {states: write_ring(self.folder, states // 2) for states in (10, 20, 50, 100, 200)}, "States"
        )
        large = found[100]
        print(f"100 states, within {limit:.0f} s and 4 GB: {_met(large.seconds <= limit and large.megabytes < 4096)}.")
        _growth(found, 100, 200, 3)

    def logs(self) -> None:
        found = self._series({rows: write_long_log(self.folder, rows) for rows in (10**4, 10**5, 10**6)}, "Rows")
        _growth(found, 10**5, 10**6, 1)

    def _series(self, cases: dict[int, Path], heading: str) -> dict[int, Measure]:
        rows, runs = [], {}
        for size, case in cases.items():
            found, path = measure(self.commands(case), min(self.rounds, 3)), self.certificate(case.stem)
            horizon, runs[size] = json.loads(path.read_bytes())["claim"]["horizon"], found["run"]
            kilobytes = f"{path.stat().st_size / 1e3:,.1f} kB"
            rows.append((f"{size:,}", *_cost(found["run"]), _cost(found["audit"])[0], kilobytes, horizon))
        _table((heading, "`run`", "Processor", "Memory", "`audit`", "Certificate", "Horizon"), rows)
        return runs


def _growth(found: dict[int, Measure], small: int, large: int, most: int) -> None:
    time, memory = (
        math.log(getattr(found[large], what) / getattr(found[small], what), large / small)
        for what in ("seconds", "megabytes")
    )
    print(
        f"From {small:,} to {large:,}, time grows as the power {time:.1f} and memory as the power {memory:.1f}; "
        f"at most {most}: {_met(max(time, memory) <= most)}.\n"
    )


def _cost(one: Measure) -> tuple[str, ...]:
    return f"{one.seconds:.2f} s", f"{one.processor:.2f} s", f"{one.megabytes:,.0f} MB"


def _met(condition: bool) -> str:
    return "met" if condition else "**missed**"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; default: all")
    parser.add_argument("--rounds", type=int, default=7, help="runs of each command on the case studies")
    parser.add_argument("--patience", type=float, default=60, help="seconds that dReal gets for each case")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("PYTHONDONTWRITEBYTECODE", "DDCBC_SIGNING_KEY"):
            os.environ.pop(name, None)
        os.environ.update(PYTHONPYCACHEPREFIX=f"{folder}/bytecode", XDG_CONFIG_HOME=folder)
        bench = Bench(Path(folder), arguments.rounds, arguments.patience)
        bench.of_studies  # noqa: B018 (every part needs the warm cache)
        for part in arguments.parts or PARTS:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
