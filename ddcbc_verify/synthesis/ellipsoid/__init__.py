"""The search for one ellipsoid: with its controller (the method `invariant`), or for a controller that is given."""
