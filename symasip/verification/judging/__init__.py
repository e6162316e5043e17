"""The steps by which a claim is judged: on its stated range, on its natural one, at samples and value by value."""
