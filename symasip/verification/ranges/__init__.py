"""The values that a claim speaks of, and those at which it is tried."""
