"""What all families share: the base of a model, rules, clocks and inputs."""
