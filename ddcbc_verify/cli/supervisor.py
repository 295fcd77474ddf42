"""The command in a second process, where the first could not be trusted to end with the right exit code.

Out of memory, OpenBLAS exits with 1, which means "refuted", and FLINT and Rust abort. So under a memory limit an exit
code counts only if the command itself reported it. And in an ASCII locale Python can open no file with an accented
name, unless it starts again in its UTF-8 mode.

Memory may be nearly gone already, so this module loads nothing that it can do without.
"""

import os
import sys

INTERRUPTED = 130

_UNDECIDED = 3
_WATCH_SECONDS = 0.25
# The second process finds its modules where this one does, and not in the current folder.
_START = "import sys; sys.path[:] = {path!a}; from {module} import serve; serve({pipe}, {parent})"


def needs_supervision() -> bool:
    return os.name == "posix" and (sys.getfilesystemencoding() == "ascii" or _memory_limit() is not None)


def supervise(argv: list[str]) -> int:
    try:
        reported, status = _run(argv)
    except Exception as error:
        return _no_answer(f"could not start ({type(error).__name__})", argv)
    if reported:
        return reported[0]
    return _no_answer(f"was ended by signal {-status}" if status < 0 else "was cut short", argv)


def serve(pipe: int, parent: int) -> None:
    """The second process."""
    import signal

    def interrupt_once(*details: object) -> None:  # Ctrl-C comes from the terminal, and again from the parent
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt

    os.set_inheritable(pipe, False)
    signal.signal(signal.SIGINT, interrupt_once)
    try:
        from ddcbc_verify.cli.program import dispatch
        from ddcbc_verify.smt.worker import end_with_parent

        end_with_parent(parent)
        os.write(pipe, bytes([dispatch(sys.argv[1:])]))
    except KeyboardInterrupt:
        return  # the parent knows whether it was the user, or OpenBLAS failing to start its threads
    except (ImportError, MemoryError) as error:
        print(f"ddcbc-verify: cannot be loaded ({error!r})", file=sys.stderr)


def _memory_limit() -> int | None:
    try:
        from resource import RLIM_INFINITY, RLIMIT_AS, RLIMIT_DATA, getrlimit
    except (ImportError, MemoryError):
        return 0
    return min({getrlimit(kind)[0] for kind in (RLIMIT_AS, RLIMIT_DATA)} - {RLIM_INFINITY}, default=None)


def _run(argv: list[str]) -> tuple[bytes, int]:
    """The exit code that the command reported, if any, and how its process ended."""
    import signal
    from select import select

    from ddcbc_verify.cli.watchdog import Watchdog

    # glibc would set 64 MiB of address space aside for each thread.
    environment = {"MALLOC_ARENA_MAX": "1", **os.environ}
    if sys.getfilesystemencoding() == "ascii":
        environment = {"PYTHONIOENCODING": "ascii", **environment, "PYTHONUTF8": "1"}
    reading, writing = os.pipe()
    os.set_inheritable(writing, True)
    paths = [*map(str, sys.path), os.path.abspath(os.path.join(__file__, "..", "..", ".."))]
    start = _START.format(path=paths, module=__name__, pipe=writing, parent=os.getpid())
    child = os.posix_spawn(sys.executable, [sys.executable, "-P", "-c", start, *argv], environment)
    os.close(writing)
    try:
        if (limit := _memory_limit()) is not None:
            watchdog = Watchdog(child, limit)
            while not select([reading], [], [], _WATCH_SECONDS)[0]:
                watchdog.look()
        return os.read(reading, 1), os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except KeyboardInterrupt:
        os.kill(child, signal.SIGINT)
        os.waitpid(child, 0)
        raise
    finally:
        os.close(reading)


def _no_answer(what_happened: str, argv: list[str]) -> int:
    message = f"{'' if _memory_limit() is None else 'out of memory: '}the work {what_happened}"
    try:
        from ddcbc_verify.cli.console import Console
        from ddcbc_verify.core.result import Result

        Console(as_json="--json" in argv).show(Result("", "undecided", message), refusal=True)
    except Exception:  # not even that fits
        if "--json" in argv:
            print(f'{{"verdict": "undecided", "exit_code": {_UNDECIDED}, "message": "{message}"}}')
        else:
            print(f"undecided: {message}", file=sys.stderr)
    return _UNDECIDED
