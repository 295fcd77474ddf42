"""Large sparse plants, subsystem by subsystem. Each is certified against bounds on its neighbours."""
