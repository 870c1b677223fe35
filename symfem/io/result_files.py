"""Saving a solution. docs/results.md fixes the layouts: files must open in every later release."""

from __future__ import annotations

import csv
from typing import Any

import numpy as np

from ..base.files import PathLike, replacing
from ..evaluation.discrete_solution import DiscreteSolution
from .node_values import NodeValues
from .paraview import write_pvd, write_vtu
from .paths import read_suffix

NPZ_VERSION = 1


def save_solution(states: DiscreteSolution, name: str | None, path: PathLike) -> None:
    """Write one unknown, or all of them, in the format that the path's ending names."""
    writers = {".csv": _write_csv, ".npz": _write_npz, ".vtu": write_vtu, ".pvd": write_pvd}
    write = writers[read_suffix(path, writers, "A solution")]
    write(states, [name] if name else states.strong.names, path)


def _write_csv(states: DiscreteSolution, names: list[str], path: PathLike) -> None:
    """One row for each time and node; the nodes are those of the unknown that has most."""
    field = max(map(states.field, names), key=lambda field: len(field.points))
    nodal = NodeValues(states, names, field.dofmap)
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
            columns.update({f"{name}[{k}]{part}": column for k, column in enumerate(values.T)})
    return columns


def _write_npz(states: DiscreteSolution, names: list[str], path: PathLike) -> None:
    arrays: dict[str, Any] = {"format_version": NPZ_VERSION, "names": names}
    if states.times is not None:
        arrays["times"] = states.times
    if states.space.dim:
        arrays |= {"mesh_points": states.space.mesh.points, "mesh_cells": states.space.mesh.cells}
    for name in names:
        ending, values = f"_{name}" if len(names) > 1 else "", states.nodal_values(name)
        values = values if states.space.dim else values[:, 0]
        arrays[f"points{ending}"] = states.field(name).points
        arrays[f"values{ending}"] = values[0] if states.times is None else values
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
