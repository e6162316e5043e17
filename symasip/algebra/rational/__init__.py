"""Rational functions: their arithmetic, their short forms, and their poles."""
