"""The power-series algorithm, and the sums of its series."""
