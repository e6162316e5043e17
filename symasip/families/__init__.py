"""One folder for each family of models: its keys, and whatever it does not get from its rules."""
