"""From a proof to its verdict: the checker, the second opinions, and the tie to a case."""
