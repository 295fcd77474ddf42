"""Pictures and margins that rest on one ellipsoid among polyhedra, whose geometry is known in closed form."""
