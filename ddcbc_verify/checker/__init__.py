"""The trusted checker. If it says "proved", the claim holds; nothing else in the package needs to be right.

Invariants:

1. Every decision is a comparison of exact rationals. Irrational values enter only as enclosures.
2. Floating point only proposes (a Cholesky factor), and the proposal is then checked exactly.
3. The witness is untrusted. Its lengths, indices and signs are checked where they are used.
4. A rule proves its obligation by returning. Every other way out means "not proved".
5. There is no I/O and no optimiser, and the only imports are `core` and python-flint.
6. Work that can outgrow the size of the proof is paid for in advance, from a `budget`.

Read it in this order, next to docs/soundness/certificate.md: `obligations`, `barrier`, `step`, `forms`,
`envelopes`, `plants`, and the arithmetic in `intervals`, `evaluation` and `matrices`.
`counterexamples` confirms refutations.
"""

from ddcbc_verify.checker.obligations import check

__all__ = ["check"]
