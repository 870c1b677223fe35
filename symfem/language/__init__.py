"""Text and files to SymPy."""
