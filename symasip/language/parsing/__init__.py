"""From text, plain or LaTeX, to a syntax tree."""
