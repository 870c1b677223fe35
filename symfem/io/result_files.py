"""Saving a solution as CSV, NPZ, or VTK's XML files for ParaView.

docs/results.md fixes the layouts: files must open in every later release.
"""

from __future__ import annotations

import base64
import csv
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ..base.errors import ProblemError
from ..base.files import PathLike, read_suffix, replacing, write_text
from ..base.progress import progress
from ..elements.families import Lagrange
from ..evaluation.discrete_solution import CompiledExpression, DiscreteSolution
from ..fem.dofmap import DofMap
from ..mesh.mesh import Mesh
from .formats.node_orders import vtu_positions

NPZ_VERSION = 1
# VTK's numbers for the linear cell, the quadratic one, and that of any degree.
_CELL_TYPES = {"segment": (3, 21, 68), "triangle": (5, 22, 69), "tetrahedron": (10, 24, 71)}
_CELL_TYPES |= {"quadrilateral": (9, 28, 70), "hexahedron": (12, 29, 72)}
_MOST_REGION_ARRAYS = 50
_TYPE_NAMES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}


def save_solution(states: DiscreteSolution, name: str | None, path: PathLike) -> None:
    """Write one unknown, or all of them, in the format that the path's ending names."""
    writers = {".csv": _write_csv, ".npz": _write_npz, ".vtu": write_vtu, ".pvd": write_pvd}
    write = writers[read_suffix(path, writers, "A solution")]
    write(states, [name] if name else states.strong.shown, path)


def _write_csv(states: DiscreteSolution, names: list[str], path: PathLike) -> None:
    """One row for each time and node; the nodes are those of the unknown that has most."""
    field = max(map(states.field, names), key=lambda field: len(field.points))
    nodal = NodeValues(states, names, field.nodes)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for step in range(len(states.trajectory.states)):
            columns = _csv_columns(states, nodal, step)
            if step == 0:
                writer.writerow(columns)
            writer.writerows(np.column_stack(list(columns.values())).tolist())


def _csv_columns(states: DiscreteSolution, nodal: NodeValues, step: int) -> dict[str, np.ndarray]:
    columns = {} if states.times is None else {"t": np.full(len(nodal.points), states.times[step])}
    columns.update(zip(states.strong.frame.letters, nodal.points.T, strict=True))
    for name, part, values in nodal.real_arrays(step):
        if values.ndim == 1:
            columns[name + part] = values
        else:
            for index in np.ndindex(values.shape[1:]):
                columns[f"{name}[{','.join(map(str, index))}]{part}"] = values[:, *index]
    return columns


def _write_npz(states: DiscreteSolution, names: list[str], path: PathLike) -> None:
    arrays: dict[str, Any] = {"format_version": NPZ_VERSION, "names": names}
    if states.times is not None:
        arrays["times"] = states.times
    if states.space.dim:
        arrays |= {"mesh_points": states.space.mesh.points, "mesh_cells": states.space.mesh.cells}
    if not states.space.mesh._cell.is_simplex:
        arrays["cell_type"] = states.space.mesh._cell.name()
    if curved := states.space.mesh._curved:
        arrays |= {f"curved_{key}": value for key, value in curved._asdict().items()}
    for name in names:
        ending, values = f"_{name}" if len(names) > 1 else "", states.nodal_values(name)
        values = values if states.has_nodes(name) else values[:, 0]
        arrays[f"points{ending}"] = states.field(name).points
        arrays[f"values{ending}"] = values[0] if states.times is None else values
        field, rates = states.field(name), max(states.time_orders[name], 1)
        if rates > 1 or field.element.family != Lagrange.family:  # the values do not say it all
            arrays[f"element{ending}"] = field.element.family
            arrays[f"degree{ending}"] = field.element.degree
            arrays[f"dofs{ending}"] = states.trajectory.states[:, :rates, field.span]
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


@dataclass(frozen=True, eq=False)
class NodeValues:
    states: DiscreteSolution
    names: list[str]
    nodes: DofMap

    @cached_property
    def points(self) -> np.ndarray:
        return self.nodes.points[self.nodes.values]

    def real_arrays(self, step: int) -> Iterator[tuple[str, str, np.ndarray]]:
        """Each unknown's name, the ending that names a complex part, and (n_nodes, *shape)."""
        for name in self.names:
            values = self._values(name, step)
            if np.iscomplexobj(values):
                yield from ((name, ".real", values.real), (name, ".imag", values.imag))
            else:
                yield name, "", values

    def _values(self, name: str, step: int) -> np.ndarray:
        own = self.states.field(name)
        if own.nodes.element == self.nodes.element:
            return self.states.nodal_values(name)[step]
        values = self.states.at_points(self._compiled[name], self.points, [step], self._places)
        return values.reshape(len(self.points), *own.shape)

    @cached_property
    def _compiled(self) -> dict[str, CompiledExpression]:
        unknowns = self.states.strong.scope().unknowns
        return {name: self.states.compile_typed(unknowns[name].typed) for name in self.names}

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each point a cell that has it, and its reference coordinates there."""
        first = np.unique(self.nodes.cell_dofs, return_index=True)[1][self.nodes.values]
        local, cells = np.divmod(first, self.nodes.cell_dofs.shape[1])
        return cells, self.nodes.reference[local]


def write_vtu(states: DiscreteSolution, names: list[str], path: PathLike) -> None:
    write_text(path, _grid_writer(states, names)(states.step_at()))


def write_pvd(states: DiscreteSolution, names: list[str], path: PathLike) -> None:
    """No file takes its place before all are written, and the .pvd comes last."""
    grid_at, count = _grid_writer(states, names), len(states.trajectory.states)
    target, entries = Path(path), []
    with ExitStack() as stack, progress("Saving") as report:
        index = stack.enter_context(replacing(target))
        for step in range(count):
            part = target.with_name(f"{target.stem}_{step:04}.vtu")
            stack.enter_context(replacing(part)).write_text(grid_at(step), encoding="utf-8")
            time = states.time_of(step)
            entries.append(f'<DataSet timestep="{time!r}" file={quoteattr(part.name)}/>')
            report((step + 1) / count)
        index.write_text(_document("Collection", entries), encoding="utf-8")


def _grid_writer(states: DiscreteSolution, names: list[str]) -> Callable[[int], str]:
    """From a step to the text of its file. Lower degrees are exact at the nodes of a higher."""
    if not states.space.dim:
        raise ProblemError("ParaView's files need a domain, and there is none. Save .csv or .npz.")
    degree = max(states.space.mesh._degree, *(states.field(name).element.degree for name in names))
    is_continuous = all(states.field(n).element.is_continuous for n in names if states.has_nodes(n))
    nodes = states.space.nodes_of_degree(degree, is_continuous)
    nodal, geometry = NodeValues(states, names, nodes), _geometry(nodes)

    def grid_at(step: int) -> str:
        time = _array("TimeValue", np.array([states.time_of(step)]), ' NumberOfTuples="1"')
        lines = [] if states.times is None else ["<FieldData>", time, "</FieldData>"]
        piece = f'<Piece NumberOfPoints="{nodes.size}" NumberOfCells="{len(nodes.mesh.cells)}">'
        data = (_array(name + part, values) for name, part, values in nodal.real_arrays(step))
        lines += [piece, *geometry, "<PointData>", *data, "</PointData>", "</Piece>"]
        return _document("UnstructuredGrid", lines)

    return grid_at


def _geometry(nodes: DofMap) -> list[str]:
    element, mesh = nodes.element, nodes.mesh
    cell, rows = element.cell, {node: row for row, node in enumerate(element.nodes)}
    order = np.rint(element.degree * cell.levels(vtu_positions(cell, element.degree))).astype(int)
    as_they_are = [rows[tuple(node)] for node in order]
    # The mirror image exchanges the levels of two facets, which on a cube are opposite ones.
    first = cell.axis_facets[0]
    second = 0 if cell.is_simplex else cell.level_gradients[:, 0].argmin()
    order[:, [first, second]] = order[:, [second, first]]
    mirrored = [rows[tuple(node)] for node in order]
    is_positive = mesh._determinants > 0
    cells = np.where(is_positive, nodes.cell_dofs[as_they_are], nodes.cell_dofs[mirrored]).T
    cell_type = _CELL_TYPES[cell.name()][min(element.degree, 3) - 1]
    topology = [
        _array("connectivity", cells.ravel().astype(np.int64)),
        _array("offsets", len(order) * np.arange(1, len(cells) + 1, dtype=np.int64)),
        _array("types", np.full(len(cells), cell_type, np.uint8)),
    ]
    return [
        "<Points>",
        _array("Points", nodes.points),
        "</Points>",
        "<Cells>",
        *topology,
        "</Cells>",
        *_regions(mesh),
    ]


def _regions(mesh: Mesh) -> list[str]:
    """Each cell's smallest region by number, counted from 1, and a mask under each name."""
    labels, masks = np.zeros(len(mesh.cells), np.int64), []
    for number, cells in sorted(enumerate(mesh.regions.values(), 1), key=lambda r: -len(r[1])):
        labels[cells] = number
    for name, cells in list(mesh.regions.items())[:_MOST_REGION_ARRAYS]:
        mask = np.bincount(cells, minlength=len(labels)).astype(np.uint8)
        printable = "".join(c if c.isprintable() else " " for c in name)
        masks.append(_array(printable + "_" * (name == "region"), mask))
    return ["<CellData>", _array("region", labels), *masks, "</CellData>"] if masks else []


def _array(name: str, values: np.ndarray, attributes: str = "") -> str:
    """In binary, which keeps every digit. ParaView takes only three components for a vector."""
    if values.ndim > 1:
        values = np.pad(values, [(0, 0), *((0, 3 - size) for size in values.shape[1:])])
        attributes += f' NumberOfComponents="{values[0].size}"'
    values = values.astype(values.dtype.newbyteorder("<"), copy=False)
    data = base64.b64encode(values.nbytes.to_bytes(8, "little") + values.tobytes()).decode()
    attributes = f'type="{_TYPE_NAMES[values.dtype.str]}" Name={quoteattr(name)}{attributes}'
    return f'<DataArray {attributes} format="binary">{data}</DataArray>'


def _document(kind: str, lines: list[str]) -> str:
    opening = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
    ]
    return "\n".join([*opening, f"<{kind}>", *lines, f"</{kind}>", "</VTKFile>", ""])
