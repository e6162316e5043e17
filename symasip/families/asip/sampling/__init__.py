"""The experiments on an ASIP."""
