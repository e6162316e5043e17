"""The `synchronization` family: Poisson streams whose items are assembled into sets."""
