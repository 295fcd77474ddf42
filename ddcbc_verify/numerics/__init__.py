"""Floating-point tools for the search. Nothing here is trusted."""
