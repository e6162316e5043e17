"""The equations of rules that move whole contents between sites."""
