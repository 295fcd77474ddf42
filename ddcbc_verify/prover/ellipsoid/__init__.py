"""Witnesses and counterexamples for one ellipsoid with a delayed linear law (certificate format 1)."""
