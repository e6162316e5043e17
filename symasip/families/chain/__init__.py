"""The `chain` family: rules that the user writes, or a matrix."""
