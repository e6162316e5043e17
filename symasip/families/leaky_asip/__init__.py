"""The `leaky-asip` family: two sites with workloads, of which the first leaks."""
