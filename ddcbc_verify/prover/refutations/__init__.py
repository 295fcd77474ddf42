"""Shows that a specification is broken. Each search is in floating point, and each find is confirmed rigorously."""
