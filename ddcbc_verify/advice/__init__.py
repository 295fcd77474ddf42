"""What to change when nothing is proved."""
