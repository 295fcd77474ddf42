"""From the files that a rig saved to the steps of the plant."""
