"""Exact and certified mathematics, which knows nothing of queues."""
