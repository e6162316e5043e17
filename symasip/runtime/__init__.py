"""What every layer may use: errors, limits, progress and files."""
