"""A mesh as the text of a Gmsh 2.2 file, with straight cells and a physical group for each name."""

from __future__ import annotations

import numpy as np

from ...mesh.mesh import Mesh
from ...mesh.rows import match_rows

_TYPES = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}  # by dim and vertices


def gmsh_text(mesh: Mesh) -> str:
    dim, rest = mesh._dim, np.ones(len(mesh.cells), bool)
    groups = [(name, dim - 1, rows) for name, rows in mesh.boundaries.items()]
    outer = mesh._topology.facet_vertices(mesh._topology.exterior)
    named = np.concatenate([outer[:0], *(rows.reshape(len(rows), -1) for *_, rows in groups)])
    if (is_bare := match_rows(np.sort(named), np.sort(outer)) < 0).any():
        groups.append(("other sides" if groups else "boundary", dim - 1, outer[is_bare]))
    for name, cells in mesh.regions.items():
        groups.append((name, dim, mesh.cells[cells]))
        rest[cells] = False
    if rest.any():
        groups.append(("rest" if mesh.regions else "domain", dim, mesh.cells[rest]))
    points = np.pad(mesh.points, ((0, 0), (0, 3 - dim))).tolist()
    elements = [
        f"{_TYPES[own, len(row)]} 2 {tag} {tag} {' '.join(map(str, row))}"
        for tag, (_, own, rows) in enumerate(groups, 1)
        for row in (np.reshape(rows, (len(rows), -1)) + 1).tolist()
    ]
    names = ((own, " ".join(name.replace('"', " ").split())) for name, own, _ in groups)
    sections = {
        "PhysicalNames": [f'{own} {tag} "{name}"' for tag, (own, name) in enumerate(names, 1)],
        "Nodes": [f"{k} {x!r} {y!r} {z!r}" for k, (x, y, z) in enumerate(points, 1)],
        "Elements": [f"{k} {element}" for k, element in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for title, rows in sections.items():
        lines += [f"${title}", str(len(rows)), *rows, f"$End{title}"]
    return "\n".join(lines) + "\n"
