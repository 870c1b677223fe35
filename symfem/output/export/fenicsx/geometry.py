"""The program's mesh and its named parts: one of DOLFINx's own grids, or arrays in the file."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Iterator
from math import ceil, log10

import numpy as np
import sympy

from ....base.places import ALL, REST, Place
from ....kernels.kernel import Kernel, Slot
from ....mesh.geometry import extent
from ..writer import Lines
from . import runtime
from .printers import NodalPrinter
from .subject import FenicsxSubject
from .text import block, comment, indented, quoted, wrapped

_GRIDS = {
    "interval": "mesh.create_interval(comm, cells[0], bounds[0])",
    "triangle": "mesh.create_rectangle(\n"
    "    comm, list(np.transpose(bounds)), cells, diagonal=mesh.DiagonalType.left\n)",
    "quadrilateral": "mesh.create_rectangle(\n"
    "    comm, list(np.transpose(bounds)), cells, mesh.CellType.quadrilateral\n)",
    "tetrahedron": "mesh.create_box(comm, list(np.transpose(bounds)), cells)",
    "hexahedron": "mesh.create_box(comm, list(np.transpose(bounds)), cells, "
    "mesh.CellType.hexahedron)",
}


class MeshSection:
    """A grid finds its places by tests on the coordinates, so that its cells can be changed.

    Where those tests would not pick just what symfem does, the mesh is written out instead.
    """

    def __init__(self, subject: FenicsxSubject, nodal: NodalPrinter) -> None:
        self.subject, self.nodal, self.boundary = subject, nodal, subject.boundary
        self.mesh, self.places = subject.system.space.mesh, subject.boundary.places
        self.cell = self.mesh._cell.name().replace("segment", "interval")
        size = max(extent(self.mesh), abs(self.mesh.points).max())
        self.slack, self.digits = float(f"{1e-12 * size:.0e}"), 15 - ceil(log10(size * 1.01))
        pairs = zip(self.boundary.entries, self.boundary.selections, strict=True)
        self.conditions = {
            e.place: found.facets for e, found in pairs if len(found.facets) and not e.place.names
        }
        regions = (place for _, places in subject.strong.regions for place in places)
        self.regions = {p: self.places.indicators[p.text] for p in regions if not p.is_rest}
        self.is_grid = subject.grid is not None and self._tests_agree()

    def _tests(self, place: Place) -> tuple[sympy.Basic, sympy.Basic]:
        """For the vertices of a facet, and for its middle or that of a cell."""
        typed = dict(self.subject.strong.place_conditions)[place]
        lowered = sympy.to_nnf(self.nodal.form.lower(typed), simplify=False)
        return self.nodal.with_slack(lowered, closed=True), self.nodal.with_slack(lowered)

    def _holds(self, test: sympy.Basic, points: np.ndarray) -> np.ndarray:
        is_local = test.has(*self.nodal.frame.coordinates)
        return is_local & self.places.holds(Kernel([test], self.nodal.frame), points, self.slack)

    def _tests_agree(self) -> bool:
        for place, facets in self.conditions.items():
            at_vertices, at_middle = self._tests(place)
            corners = self.places.corners_of(self.places.exterior)
            found = self._holds(at_vertices, corners).all(axis=1)
            found &= self._holds(at_middle, corners.mean(axis=1))
            if not np.array_equal(self.places.exterior[found], facets):
                return False
        for place, inside in self.regions.items():
            centres = self.mesh.points[self.mesh.cells].mean(axis=1)
            if place.names or (self._holds(self._tests(place)[1], centres) != inside).any():
                return False
        return True

    def settings(self) -> Lines:
        if not self.is_grid:
            return []
        points = self.mesh.points.T
        bounds = [(float(x.min()), float(x.max())) for x in points]
        return [f"bounds = {bounds}", f"cells = {[len(np.unique(x)) - 1 for x in points]}"]

    def lines(self) -> Lines:
        made = self._grid() if self.is_grid else self._embedded()
        return [
            f"slack, digits = {self.slack}, {self.digits}  # for the rounding of coordinates",
            *made,
        ]

    def _grid(self) -> Iterator[str]:
        assert self.subject.grid is not None
        yield from f"domain = {_GRIDS[self.cell]}".splitlines()
        yield from block(runtime.TOPOLOGY) + block(runtime.FACETS_WHERE)
        yield from block(runtime.CELLS_WHERE) if self.regions else ()
        letters = [*map(self.nodal.form.names.of, self.nodal.frame.letters)]
        found = dict.fromkeys(self.mesh.boundaries, "exterior")  # a shape's name is its outline
        for name, normal in self.subject.grid._sides.items():
            if name != self.subject.grid._name:
                axis, end = int(np.flatnonzero(normal)[0]), int(sum(normal) > 0)
                test = f"abs({letters[axis]} - bounds[{axis}][{end}]) <= slack"
                found[name] = f"facets_where(lambda {', '.join(letters)}: {test})"
        for place in self.conditions:
            tests = map(self.nodal.function_text, dict.fromkeys(self._tests(place)))
            found[place.text] = f"facets_where({', '.join(tests)})"
        yield from _table("boundaries", found.items())
        inside = ((p, self.nodal.function_text(self._tests(p)[1])) for p in self.regions)
        yield from _table("regions", [(p.text, f"cells_where({test})") for p, test in inside])
        if len(self.boundary.axis):
            yield f"axis = facets_where(lambda {', '.join(letters)}: {letters[0]} <= slack)"

    def _embedded(self) -> Iterator[str]:
        mesh, topology = self.mesh, self.mesh._topology
        arrays = {"points": mesh.points, "cells": mesh.cells, "reference": mesh._cell.vertices}
        if mesh._curved:  # the vertices come first among the nodes, and keep their numbers
            nodes = self.subject.system.space.nodes_of_degree(mesh._degree)
            arrays = {
                "points": nodes.points,
                "cells": nodes.cell_dofs.T,
                "reference": nodes.reference,
            }
        boundaries = mesh.boundaries | {
            place.text: topology.facet_vertices(self.places.facets(facets))
            for place, facets in self.conditions.items()
        }
        regions = mesh.regions | {p.text: np.flatnonzero(at) for p, at in self.regions.items()}
        arrays |= {f"boundary_{k}": rows for k, rows in enumerate(boundaries.values())}
        arrays |= {f"region_{k}": cells for k, cells in enumerate(regions.values())}
        if len(self.boundary.axis):
            arrays["axis"] = topology.facet_vertices(self.places.facets(self.boundary.axis))
        np.savez_compressed(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        yield from comment(f"{len(mesh.cells):,} cells and their named parts, as an .npz file.")
        yield f'packed = "{base64.b64encode(file.getvalue()).decode()}"'
        yield from block(
            runtime.EMBEDDED.format(cell=self.cell, degree=mesh._degree, dim=mesh._dim)
        )
        yield from block(runtime.TOPOLOGY) + block(runtime.FACETS_AMONG)
        yield from block(runtime.CELLS_AMONG) if regions else ()
        facets = (f'facets_among(arrays["boundary_{k}"])' for k in range(len(boundaries)))
        yield from _table("boundaries", zip(boundaries, facets, strict=True))
        cells = (f'cells_among(arrays["region_{k}"])' for k in range(len(regions)))
        yield from _table("regions", zip(regions, cells, strict=True))
        if "axis" in arrays:
            yield 'axis = facets_among(arrays["axis"])'

    def _parts(self, place: Place) -> list[str]:
        if place in self.conditions:
            return [f"boundaries[{quoted(place.text)}]"]
        named = (name for name in place.names if name != REST)
        return ["exterior" if name == ALL else f"boundaries[{quoted(name)}]" for name in named]

    def facets(self, index: int, slot: Slot) -> str | None:
        """Code for `BoundaryMap.facets`: where an entry decides a slot. None if that is nowhere."""
        if not len(self.boundary.facets(index, slot)):
            return None
        entries, axis = self.boundary.entries, ["axis"] * bool(len(self.boundary.axis))
        place = entries[index].place
        parts = self._parts(place)
        if place.is_rest:
            rivals = (
                entry for k, entry in enumerate(entries) if k != index and slot in entry.slots
            )
            taken = [*(part for entry in rivals for part in self._parts(entry.place)), *axis]
            parts.append(f"without(exterior, {', '.join(taken)})" if taken else "exterior")
        whole = f"union({', '.join(parts)})" if parts[1:] else parts[0]
        if axis and (slot in entries[index].natural or (ALL in place.names and not place.is_rest)):
            return f"without({whole}, axis)"
        return whole


def _table(name: str, pairs: Iterable[tuple[str, str]]) -> Lines:
    rows = [line for key, value in pairs for line in wrapped(f"{quoted(key)}: {value},")]
    return [f"{name} = {{", *indented(rows), "}"] if rows else []
