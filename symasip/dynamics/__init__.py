"""The equations that follow from the rules of a model."""
