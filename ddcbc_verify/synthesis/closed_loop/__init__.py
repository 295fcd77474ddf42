"""Barriers for a closed loop that is given: the user's own law, or a plant without inputs."""
