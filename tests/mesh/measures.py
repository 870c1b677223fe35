"""Measures of meshes, computed plainly and without the code under test."""

import math
from collections import Counter
from itertools import combinations

import numpy as np


def signed_volumes(mesh):
    corners = mesh.points[mesh.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


def measures(mesh, simplices=None):
    """Of the cells, or of any simplices, by Gram's determinant."""
    if simplices is None:
        return np.abs(signed_volumes(mesh))
    corners = mesh.points[np.asarray(simplices)]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(edges.shape[1])


def facet_counts(mesh):
    cells = np.sort(mesh.cells).tolist()
    return Counter(facet for cell in cells for facet in combinations(cell, len(cell) - 1))


def outer_facets(mesh):
    return sorted(facet for facet, count in facet_counts(mesh).items() if count == 1)


def group_measures(mesh):
    """The measure of every region and of every boundary."""
    return (
        {name: measures(mesh)[cells].sum() for name, cells in mesh.regions.items()},
        {name: measures(mesh, facets).sum() for name, facets in mesh.boundaries.items()},
    )


def angles(mesh):
    """In degrees, at each corner of each triangle."""
    z = (mesh.points @ [1, 1j])[mesh.cells]
    return np.abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z), deg=True))
