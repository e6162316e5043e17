"""The `matching` family: skill-based service in the order of arrival."""
