"""Derivatives, limits, sums and integrals of formulas."""
