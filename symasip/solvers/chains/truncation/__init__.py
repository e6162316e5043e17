"""Truncation of an unbounded chain, with a bound on what is left out."""
