"""The experiments that follow from any rules."""
