"""Which solvers work on this machine."""
