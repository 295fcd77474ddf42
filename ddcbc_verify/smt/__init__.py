"""The obligations again, for Z3 and dReal. Nothing here shares arithmetic with `checker`.

An opinion rests on the solvers and on four short modules: `statements` says what is to be proved, `logic` admits a
fact only together with the queries that justify it, and `terms` and `smtlib` write those queries down.

`levels`, `initial`, `plants`, `step` and their helpers only propose lemmas and numbers. A fault in them, or a forged
witness, leads to a query that fails. `horizon` is the exception: its induction over the steps is not a query.
"""
