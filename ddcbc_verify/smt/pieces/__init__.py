"""Format 2 for the solvers, written from docs/soundness/pieces.md.

Trusted: `tasks`, `settings`, `compiling`, `plants` and `horizon` say what is to be proved; `rules` sees that the cases
of a derivation leave nothing out; `context` admits a formula only as a hypothesis or with a query; `laws` has what a
query may take for granted; and `formulas` writes it down.

`guide`, `leaves` and `fits` only propose. A fault in them, or a forged witness, leads to a query that fails.
"""
