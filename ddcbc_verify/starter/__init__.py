"""A first case file for a log, with guesses for the user to correct."""

from ddcbc_verify.starter.text import starter_case

__all__ = ["starter_case"]
