"""The steps of a derivation, each written from the records of the symbolic passes."""
