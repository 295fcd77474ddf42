"""Ends a process that asks for memory for ever, as SciPy's OpenBLAS does once it is refused. It needs Linux's /proc."""

import os
import signal
from typing import NamedTuple

STUCK_SECONDS = 1
"""Of CPU time. Real work touches new memory in that time, or else spends it outside the kernel."""
_NEAR_BYTES = 2**28


class _Usage(NamedTuple):
    page_faults: int
    user_ticks: int
    kernel_ticks: int
    size: int


class Watchdog:
    """Watches the process `root` and its descendants, each of which may have `limit` bytes."""

    def __init__(self, root: int, limit: int) -> None:
        self._root, self._limit = root, limit
        self._since: dict[int, _Usage] = {}

    def look(self) -> None:
        for process in _family(self._root):
            try:
                if self._is_stuck(process):
                    os.kill(process, signal.SIGKILL)
            except OSError:  # it has ended
                self._since.pop(process, None)

    def _is_stuck(self, process: int) -> bool:
        now = _usage(process)
        then = self._since.setdefault(process, now)
        user, kernel = now.user_ticks - then.user_ticks, now.kernel_ticks - then.kernel_ticks
        unchanged = (now.page_faults, now.size) == (then.page_faults, then.size)
        if unchanged and user + kernel < STUCK_SECONDS * os.sysconf("SC_CLK_TCK"):
            return False
        self._since[process] = now
        return unchanged and kernel > user and now.size > self._limit - _NEAR_BYTES


def _usage(process: int) -> _Usage:
    with open(f"/proc/{process}/stat", "rb") as file:
        fields = file.read().rpartition(b")")[2].split()
    return _Usage(*(int(fields[number - 3]) for number in (10, 14, 15, 23)))  # as numbered in proc(5)


def _family(process: int) -> list[int]:
    try:
        with open(f"/proc/{process}/task/{process}/children", "rb") as file:
            children = file.read().split()
    except OSError:
        children = []
    return [process, *(member for child in children for member in _family(int(child)))]
