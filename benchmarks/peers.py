"""The benchmarks of TRUST, PRoTECT and FOSSIL, restated as cases: `python -m benchmarks.peers [FOLDER or CASE ...]`."""

import argparse
import time
from pathlib import Path

import numpy as np

import ddcbc_verify
from ddcbc_verify.case import load_case
from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.result import Result
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.integration import Integrator
from ddcbc_verify.numerics.membership import Limits
from ddcbc_verify.numerics.sampling import sample

PEERS = Path(__file__).resolve().parents[2] / "shared" / "cases" / "peers"

_RUNS = 12
_SAMPLES, _MOST_SAMPLES = 300, 3000
_POINTS_IN_A_PERIOD = 20
_DURATION = 50.0
"""Of the runs of a plant in continuous time that has neither inputs nor a target."""


def breaches(result: Result) -> int:
    """How many runs of the model under the exported code break the specification, at the samples or between them."""
    problem, claim = result.problem, result.pieces
    states, limits, model = len(problem.states), Limits(problem), Functions(row.tree for row in problem.model)
    random = np.random.default_rng(0)
    starts = np.vstack([sample(region, problem.names, _RUNS, random) for region in problem.initial_sets])
    x = starts[~limits.outside_domain(starts), :states]
    controllers = [ddcbc_verify.safety_filter(result) for _ in x] if problem.inputs else []
    reach = float(claim.reach or 0)
    period = float(claim.period or (2 * reach or _DURATION) / _SAMPLES) if problem.continuous else 1
    times = np.linspace(0, period, _POINTS_IN_A_PERIOD + 1)[1:] if problem.continuous else np.ones(1)
    integrator, broken, ended = Integrator(np.abs(x).max(axis=0) + 1), np.zeros(len(x), bool), np.zeros(len(x), bool)
    horizon = np.inf if claim.horizon == INFINITE else float(claim.horizon)
    gusts = np.array([(signal.low, signal.high) for signal in problem.disturbances], float).reshape(-1, 2)
    gusts = np.where(random.random((len(x), len(gusts))) < 0.5, *gusts.T)
    for count in range(int(np.clip(1.1 * reach / period, _SAMPLES, _MOST_SAMPLES))):
        u = np.reshape([code.step(at) for code, at in zip(controllers, x, strict=False)], (len(x), -1))
        u = np.hstack([u, gusts])
        if problem.continuous:
            path = integrator.path(lambda runs, at, u=u: model(np.hstack([at, u[runs]])), x, times)
        else:
            path = model(np.hstack([x, u]))[None]
        for now, at in zip(count * period + times, path, strict=True):
            points = np.hstack([at, u])
            left = limits.outside_domain(points)
            ended |= left & (not claim.keeps_domain) | (now > horizon)
            broken |= ~ended & (left | ~limits.kept(points) | (now >= reach) & ~limits.reached(points))
        x = np.where(ended[:, None], np.nan, path[-1])
    return int(broken.sum())


def measured(path: Path) -> tuple[bool, str]:
    """Whether the case is proved for ever, and its cells of the table. The time is the processor's."""
    case, start = load_case(path), time.process_time()
    result = ddcbc_verify.synthesise(case)
    seconds, problem = time.process_time() - start, case.problem
    cells = [f"{len(problem.states)}, {len(problem.inputs)}", result.verdict, "", "", f"{seconds:.1f} s"]
    if result.verdict == "proved":
        if breaches(result):
            raise SystemExit(f"{path.stem}: a simulated run broke a proved claim")
        claim = result.pieces
        cells[1] += "" if claim.keeps_domain or not problem.domain else ", within the domain"
        cells[2:4] = (f"{float(value):g}" if value else "" for value in (claim.period, claim.reach))
    return result.verdict == "proved" and result.horizon == INFINITE, " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, default=[PEERS], help="the default is ../shared/cases/peers")
    given = parser.parse_args().paths
    if missing := [path for path in given if not path.exists()]:
        parser.error(f"{missing[0]} does not exist")
    paths = [file for path in given for file in (sorted(path.glob("*.yaml")) if path.is_dir() else [path])]
    print("| Case | States, inputs | Verdict | Period | Reach | Time |\n" + "|---" * 6 + "|")
    count = 0
    for path in paths:
        is_proved, cells = measured(path)
        count += is_proved
        print(f"| `{path.stem}` | {cells} |", flush=True)
    print(f"\n{count} of {len(paths)} are proved for ever.")


if __name__ == "__main__":
    main()
