"""Proofs about the far states of an unbounded chain, by drift functions."""
