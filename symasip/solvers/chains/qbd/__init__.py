"""The methods for quasi-birth-and-death chains, whose levels repeat."""
