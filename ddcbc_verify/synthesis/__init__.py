"""Proposes a barrier and a controller from the log alone. Nothing here sees the true model, and nothing is trusted."""
