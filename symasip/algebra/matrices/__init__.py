"""Linear systems and finite Markov chains, exactly or with proved bounds."""
