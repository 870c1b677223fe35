"""The two sides of every inner or periodic facet."""

from __future__ import annotations

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.topology import Facets
from .boundary import BoundaryMap
from .integration_domain import Across, IntegrationDomain
from .periodic import periodic_facets


def two_sided_domains(boundary: BoundaryMap) -> list[IntegrationDomain]:
    """Each side once, with the other one `across`."""
    context, topology = boundary.context, boundary.places.mesh._topology
    inner = topology.interior
    own, other = (Facets(inner.cells[k::2], inner.local[k::2]) for k in (0, 1))
    pairs = [
        (own, other, topology.facet_vertices(own)),
        (other, own, topology.facet_vertices(other)),
    ]
    for first, second, partners in periodic_facets(boundary):
        forth = partners[topology.facet_vertices(first)]
        back = np.empty_like(partners)
        back[forth] = topology.facet_vertices(first)
        pairs += [(first, second, forth), (second, first, back[topology.facet_vertices(second)])]
    cells, beyond, keys = [], [], []
    for own, other, vertices in pairs:
        local = (topology.cells[other.cells][:, None] == vertices[:, :, None]).argmax(axis=2)
        keys.append(np.column_stack([own.local, other.local, local]))
        cells.append(own.cells)
        beyond.append(other.cells)
    kinds, numbers = np.unique(np.vstack(keys), axis=0, return_inverse=True)
    chosen = (np.flatnonzero(numbers.ravel() == k) for k in range(len(kinds)))
    here, there = np.concatenate(cells), np.concatenate(beyond)
    return [
        IntegrationDomain(context, here[rows], facet, Across(there[rows], theirs, tuple(vertices)))
        for rows, (facet, theirs, *vertices) in zip(chosen, kinds.tolist(), strict=True)
    ]


def neighbours_of(domains: list[IntegrationDomain], mesh: Mesh) -> np.ndarray:
    """By facet and cell, the cell beyond; or the cell itself, if there is none."""
    found = np.tile(np.arange(len(mesh.cells)), (mesh._cell.n_facets, 1))
    for domain in domains:
        assert domain.across is not None
        found[domain.facet, domain.cells] = domain.across.cells
    return found
