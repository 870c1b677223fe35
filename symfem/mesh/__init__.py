"""Shapes and meshes.

In: a shape and a number of cells, or arrays of points and cells. Out: a checked `Mesh` with its
named parts, its topology and geometry, its refinements, and the cell that holds a point.
"""
