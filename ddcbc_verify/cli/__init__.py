"""The `ddcbc-verify` command: `commands/` has a module for each command, and `program` lists them."""

import os
import sys
from collections.abc import Sequence

from ddcbc_verify.cli.supervisor import INTERRUPTED, needs_supervision, supervise

_BUG = 70
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Given `argv`, it always runs in the calling process."""
    # On these small matrices threads cost more than they save, and they make sums depend on timing.
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        if argv is None and needs_supervision():
            return supervise(sys.argv[1:])
        from ddcbc_verify.cli.program import dispatch  # not before: under a memory limit, loading it may fail

        return dispatch(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("\nddcbc-verify: interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:  # a broken installation; Python would exit with 1, which means "refuted"
        sys.excepthook(type(error), error, error.__traceback__)
        return _BUG
