"""Reading and writing files.

In: mesh files, problem files and tables, however they were saved; solutions to save. Out: a `Mesh`,
the entries of a problem file, columns of numbers; CSV, NPZ and VTK files.
"""
