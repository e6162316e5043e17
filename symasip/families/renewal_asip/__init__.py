"""The `renewal-asip` family: workloads, and gates that open in a Markov renewal order."""
