"""python -m benchmarks [PART …]: prints the Markdown tables of docs/reference/performance.md."""

import argparse
import json
import os
import platform
import statistics
import sys
import tempfile
import timeit
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

from benchmarks.networks import mesh, ring
from benchmarks.plants import write_case, write_long_log, write_ring
from benchmarks.processes import Measure, measure

ROOT = Path(__file__).resolve().parent.parent
STUDIES = ("oscillator", "five_oscillators")
TOOL = (sys.executable, "-m", "ddcbc_verify")
MACHINES = 100
PARTS = ("studies", "dreal", "ring", "networks", "logs")


class Bench:
    def __init__(self, folder: Path, rounds: int, patience: float, sizes: Sequence[int]) -> None:
        self.folder, self.rounds, self.patience, self.sizes = folder, rounds, patience, sizes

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
        rows = []
        for name, found in self.of_studies.items():
            for command, one in found.items():
                ratio = one.seconds / found["baseline"].seconds
                rows.append((name, command, *_cost(one), f"{ratio:.2f}"))
        _table(("Case", "Command", "Time", "Processor", "Memory", "Ratio"), rows)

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
            rows.append((name, f"{1e3 * ours:.0f} ms", f"{theirs:.1f} s", answer, f"{ratio:,.0f}"))
        _table(("Case", "Our `step`", "dReal", "Its answer", "Ratio"), rows)

    def ring(self) -> None:
        self._series({states: write_ring(self.folder, states // 2) for states in (10, 20, 50, 100, 200)}, "States")

    def networks(self) -> None:
        cases = {states: write_case(self.folder, f"network_{states}", ring(states // 2)) for states in self.sizes}
        self._series(cases, "States", rounds=1)
        case = write_case(self.folder, "mesh", mesh(MACHINES))
        self._series({len(mesh(MACHINES)["states"]): case}, "States of the mesh", rounds=1)
        rows = []
        for states in sorted(cases)[:2]:
            run, audit = self.commands(cases[states]).values()
            found = measure({"jobs": (*run, "--jobs", 2), "z3": (*audit, "--checker", "z3")}, 1)
            rows.append((f"{states:,}", *(_cost(one)[0] for one in found.values())))
        _table(("States", "`run --jobs 2`", "`audit --checker z3`"), rows)

    def logs(self) -> None:
        self._series({rows: write_long_log(self.folder, rows) for rows in (10**4, 10**5, 10**6)}, "Rows")

    def _series(self, cases: dict[int, Path], heading: str, rounds: int = 3) -> None:
        rows = []
        for size, case in cases.items():
            found, path = measure(self.commands(case), min(self.rounds, rounds)), self.certificate(case.stem)
            horizon, kilobytes = json.loads(path.read_bytes())["claim"]["horizon"], path.stat().st_size / 1e3
            costs = (*_cost(found["run"])[::2], *_cost(found["audit"])[::2])
            rows.append((f"{size:,}", *costs, f"{kilobytes:,.0f} kB", horizon))
        _table((heading, "`run`", "Memory", "`audit`", "Memory", "Certificate", "Horizon"), rows)


def _cost(one: Measure) -> tuple[str, ...]:
    return f"{one.seconds:.2f} s", f"{one.processor:.2f} s", f"{one.megabytes:,.0f} MB"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; default: all")
    parser.add_argument("--rounds", type=int, default=15, help="runs of each command on the case studies")
    parser.add_argument("--patience", type=float, default=60, help="seconds that dReal gets for each case")
    parser.add_argument("--states", type=int, nargs="+", default=[100, 1000, 10_000], help="sizes of the networks")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("PYTHONDONTWRITEBYTECODE", "DDCBC_SIGNING_KEY"):
            os.environ.pop(name, None)
        os.environ.update(PYTHONPYCACHEPREFIX=f"{folder}/bytecode", XDG_CONFIG_HOME=folder)
        bench = Bench(Path(folder), arguments.rounds, arguments.patience, arguments.states)
        bench.of_studies  # noqa: B018 (every part needs the warm cache)
        for part in arguments.parts or PARTS:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
