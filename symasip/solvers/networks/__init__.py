"""The methods for rules that move whole contents between sites."""
