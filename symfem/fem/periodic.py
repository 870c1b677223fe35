"""Matching the nodes of opposite sides."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array

from ..base.errors import ProblemError
from ..base.places import Place
from ..mesh.geometry import extent, facet_normals
from ..mesh.rows import match_rows
from ..mesh.topology import Facets
from .boundary import BoundaryMap
from .dofmap import DofMap


def periodic_classes(boundary: BoundaryMap) -> np.ndarray | None:
    """For each unknown, the first of those that periodicity makes equal to it."""
    if not any(entry.periodic for entry in boundary.entries):
        return None
    fields, parts = boundary.context.space.fields, []
    if not any(field.element.is_continuous or field.element.piola for field in fields):
        return None
    for field in fields:
        is_shared = field.element.is_continuous or field.element.piola
        nodes = (
            periodic_nodes(boundary, field.dofmap) if is_shared else np.arange(field.dofmap.size)
        )
        assert nodes is not None
        parts.append((field.dofs(nodes, 0)[:, None] + np.arange(field.count)).ravel())
    classes, is_outside = np.concatenate(parts), boundary.context.is_outside
    if (is_outside != is_outside[classes]).any():
        raise ProblemError(
            'The "periodic" sides join one region to another. Shift the domain, so that both ends '
            "lie in the same region."
        )
    return classes


def periodic_nodes(boundary: BoundaryMap, nodes: DofMap) -> np.ndarray | None:
    """The same for the degrees of freedom of one element."""
    from scipy.sparse.csgraph import connected_components

    links = [
        _matched(nodes, boundary, first, second, order, text)
        for first, second, text in _opposite_sides(boundary)
        for order in set(nodes.element.orders)
    ]
    if not links:
        return None
    ends = np.concatenate(links, axis=1)
    # Corners are linked twice or three times over, so classes are closed under chaining.
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(nodes.size,) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def periodic_vertices(boundary: BoundaryMap) -> list[np.ndarray]:
    """For each period, the pairs (2, n) of vertices that it identifies. Not on an interval."""
    vertices = boundary.context.space.nodes_of_degree(1)
    sides = _opposite_sides(boundary)
    return [_matched(vertices, boundary, first, second, 0, text) for first, second, text in sides]


def periodic_facets(boundary: BoundaryMap) -> Iterator[tuple[Facets, Facets, np.ndarray]]:
    """For each period: the facets of one side, their partners, and each vertex's partner."""
    places, topology = boundary.places, boundary.places.mesh._topology
    nodes = boundary.context.space.nodes_of_degree(1)
    vertex = np.empty(nodes.size, int)
    vertex[nodes.cell_dofs] = topology.columns
    for first, second, text in _opposite_sides(boundary):
        here, there = vertex[_matched(nodes, boundary, first, second, 0, text)]
        partners = np.arange(nodes.size)
        partners[here] = there
        own, other = places.facets(first), places.facets(second)
        rows = match_rows(topology.facet_vertices(other), partners[topology.facet_vertices(own)])
        if (rows < 0).any():
            raise ProblemError(f'"periodic" on "{text}" needs the same facets on both sides.')
        yield own, places.facets(second[rows]), partners


def _opposite_sides(boundary: BoundaryMap) -> list[tuple[np.ndarray, np.ndarray, str]]:
    """An entry of two names is a pair. Other periodic sides pair up by their normals."""
    places = boundary.places
    periodic = [(e.place, boundary.select(e).facets) for e in boundary.entries if e.periodic]
    pairs, pooled = [], []
    for place, facets in periodic:
        if place.is_rest:
            raise ProblemError('"periodic" needs its sides named, as in "left, right".')
        if len(place.names) == 2:
            first, second = (places.boundary(Place(name, (name,))) for name in place.names)
            pairs.append((first, second, place.text))
        else:
            pooled.append((place.text, facets))
    if pooled:
        text, facets = (
            ", ".join(text for text, _ in pooled),
            np.unique(np.concatenate([f for _, f in pooled])),
        )
        while len(facets):
            normals = facet_normals(places.mesh, places.facets(facets))
            alignment = normals @ normals[0]
            pairs.append((facets[alignment > 1 - 1e-6], facets[alignment < 1e-6 - 1], text))
            facets = facets[abs(alignment) <= 1 - 1e-6]
    return pairs


def _matched(
    nodes: DofMap,
    boundary: BoundaryMap,
    first: np.ndarray,
    second: np.ndarray,
    order: int,
    text: str,
) -> np.ndarray:
    from scipy.spatial import KDTree

    here, there = (
        nodes.on_facets(boundary.places.facets(side), order)[0] for side in (first, second)
    )
    if len(here) == len(there):
        shift = nodes.points[there].mean(axis=0) - nodes.points[here].mean(axis=0)
        distances, partners = KDTree(nodes.points[there]).query(nodes.points[here] + shift)
        if distances.max() <= 1e-6 * extent(nodes.mesh) < np.linalg.norm(shift):
            return np.array([here, there[partners]])
    if nodes.element.piola:
        raise ProblemError(
            f'With {nodes.element.family} elements, "periodic" on "{text}" needs two opposite '
            "sides whose vertices match and are numbered in the same order, as on a rectangle or a "
            "box."
        )
    raise ProblemError(
        f'"periodic" on "{text}" needs two opposite sides, as in "left, right", '
        "such that one shift takes the nodes of one to those of the other. "
        f"These have {len(here):,} and {len(there):,} nodes, and no shift does."
    )
