"""The obligations again, for Z3 and dReal. Nothing here shares arithmetic with `checker`.

`ellipsoid` turns a proof of format 1 into queries, and `pieces` one of format 2; each says which of its modules an
opinion rests on. Both write lemmas about terms with `terms`, `logic` and `smtlib`, and take proposed numbers from
`algebra` and `enclosures`. `consultation` runs the solvers, each in a `worker`, and `export` writes the queries out.
"""
