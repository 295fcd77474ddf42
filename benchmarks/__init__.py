"""Speed and scale, measured outside the tests. docs/performance.md has the current figures."""
