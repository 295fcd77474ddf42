"""One quadratic barrier and an affine law, for any plant in discrete time."""
