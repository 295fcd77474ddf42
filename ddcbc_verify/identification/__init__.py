"""What a log says of the plant, in floating point. Nothing here is trusted."""
