"""Reading formulas, plain or LaTeX, into queries, and printing them."""
