"""The methods, one a file, and the choice between them."""
