"""Speed and scale, measured outside the tests. docs/reference/performance.md has the current figures."""
