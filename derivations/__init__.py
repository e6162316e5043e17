"""The derivation files that ship with symasip."""
