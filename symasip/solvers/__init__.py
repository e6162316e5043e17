"""The reduction of a query to means, and the methods that derive those from a structure in the rules."""
