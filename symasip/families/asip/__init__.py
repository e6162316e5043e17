"""The `asip` family: sites in tandem, with independent gates."""
