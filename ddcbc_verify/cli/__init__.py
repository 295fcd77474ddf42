"""The `ddcbc-verify` command. Each command imports what it needs only when it runs."""

import gc
import os
import sys
from collections.abc import Sequence

INTERRUPTED = 130

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    # On these small matrices threads cost more than they save, and they make sums depend on timing.
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if argv is None:  # the process is ours; nearly all its objects are modules and numbers, which are never garbage
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        from ddcbc_verify.cli.dispatch import dispatch

        return dispatch(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("\nddcbc-verify: interrupted", file=sys.stderr)
        return INTERRUPTED
    finally:
        if argv is None:
            gc.freeze()  # spares the collections at exit
