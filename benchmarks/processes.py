"""Times whole processes, taking turns so that a change in the machine's load hits all alike."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    """The median wall time, the median processor time of all processes, and the largest resident set of any one."""

    seconds: float
    processor: float
    megabytes: float


def measure(commands: Mapping[str, Sequence[object]], rounds: int) -> dict[str, Measure]:
    """A command that fails stops the benchmark: a quick failure must not pass for a quick answer."""
    runs: dict[str, list[Measure]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            runs[name].append(_once([str(part) for part in command]))
    return {
        name: Measure(
            statistics.median(run.seconds for run in found),
            statistics.median(run.processor for run in found),
            max(run.megabytes for run in found),
        )
        for name, found in runs.items()
    }


def _once(command: list[str]) -> Measure:
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(f"{' '.join(command)} gave exit {process.returncode}:\n{output.read().decode()}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Measure(seconds, usage.ru_utime + usage.ru_stime, megabytes)
