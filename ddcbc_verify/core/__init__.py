"""Plain immutable types that every stage shares. No I/O, and nothing but the standard library."""
