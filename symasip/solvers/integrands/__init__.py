"""A function of the random variables, written in the terms whose means a method can find."""
