"""One reader for each way to save a log."""
