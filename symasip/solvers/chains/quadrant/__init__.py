"""The methods for random walks in the quarter plane."""
