"""Many cases at once: finding their files, and spreading the work over processes or a cluster."""
