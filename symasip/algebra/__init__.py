"""Exact kernels: rational functions, programs, linear systems, sums and zero tests."""
