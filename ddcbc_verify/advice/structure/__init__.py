"""How to read a rig's log: the length of a step, the past values, and the bounds on the noise."""
