"""The rules of format 2: a family of pieces. Read them in this order, next to docs/soundness/pieces.md:

obligations       what is to be shown
fits, schedule    the two obligations that need no derivation: `plants` and `horizon`
scope             what is known at one place in a derivation
tasks             the closed loop as such knowledge, and the other obligations as tasks
rules             how a derivation splits a task into cases
contradictions    how a case is closed
"""
