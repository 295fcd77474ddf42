"""Results as text for people and programs. Nothing here decides anything."""
