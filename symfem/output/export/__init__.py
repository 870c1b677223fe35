"""Element routines as source text: one description of them, and a writer for each language."""
