"""What people read and run.

In: the records of the symbolic passes, and solutions. Out: the `derivation` as LaTeX, Markdown,
HTML or text; plots and films; the report of a run; and the `export` of element routines.
"""
