"""Readers of mesh files: Gmsh, VTK, VTU, Medit and Abaqus.

In: the bytes of a file. Out: its `Contents`, which are points, blocks of elements and groups.
`splitting.py` cuts other cells into simplices.
"""
