"""Format 1 for the solvers. `statements` says what is to be proved, and `logic` joins the lemmas.

`levels`, `initial`, `plants`, `step` and their helpers only propose lemmas and numbers. A fault in them, or a forged
witness, leads to a query that fails. `horizon` is the exception: its induction over the steps is not a query.
"""
