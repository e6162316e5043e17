"""How many terms a polynomial may have in an exact calculation on a chain: the budgets of its `Field`."""

LINEAR_SYSTEM = 30_000  # in the solution of a chain's linear equations
PHASES = 20_000  # in the elimination of the phases of one level
