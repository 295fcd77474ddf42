"""The trusted checker. If it says "proved", the claim holds; nothing else in the package needs to be right.

Invariants:

1. Every decision is a comparison of exact rationals. Irrational values enter only as enclosures.
2. Floating point only proposes (a Cholesky factor), and the proposal is then checked exactly.
3. The witness is untrusted. Its lengths, indices and signs are checked where they are used.
4. A rule proves its obligation by returning. Every other way out means "not proved".
5. There is no I/O and no optimiser, and the only imports are `core` and python-flint.
6. Work that can outgrow the size of the proof is paid for in advance, from a `budget`.

Start at `decision`. It hands a proof to `ellipsoid` (format 1) or to `pieces` (format 2), each of which gives its own
order of reading. They share only what is in this folder:

    rejection, budget        how a rule declines, and what it may spend
    intervals, evaluation    enclosures of numbers, and of an expression over a box
    envelopes                a term between two planes, by bisection
    matrices                 exact matrices, and the test for semidefinite ones
    coordinates              from logged steps to bounds on the plant
"""

from ddcbc_verify.checker.decision import check

__all__ = ["check"]
