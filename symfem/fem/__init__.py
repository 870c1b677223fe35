"""Numbering, quadrature and the one assembler. Nothing here knows SymPy."""
