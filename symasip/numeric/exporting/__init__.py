"""Formulas as functions in other languages."""
