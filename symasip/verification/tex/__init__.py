"""Reading manuscripts: their files, macros and displays."""
