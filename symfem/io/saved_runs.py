"""Reading a `.npz` result back, as the function space and the states that it was saved from."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..base import limits
from ..base.errors import ProblemError
from ..base.files import PathLike
from ..base.trajectory import Trajectory
from ..elements.cell import simplex
from ..elements.families import Hermite, Lagrange
from ..elements.finite_element import FiniteElement
from ..elements.mixed import FieldElement, MixedElement
from ..elements.moments import Discontinuous, Nedelec, RaviartThomas, Uniform
from ..fem.space import FunctionSpace, Subspace
from ..mesh.mesh import Mesh
from ..mesh.triangulation import CurvedCells
from .result_files import NPZ_VERSION

_FAMILIES = {
    kind.family: kind
    for kind in (Lagrange, Hermite, Discontinuous, Nedelec, RaviartThomas, Uniform)
}


class SavedRun(NamedTuple):
    space: FunctionSpace
    trajectory: Trajectory
    orders: dict[str, int]  # in time


def read_run(path: PathLike) -> SavedRun:
    try:
        with open(path, "rb") as file:
            if not zipfile.is_zipfile(file):
                raise ProblemError("It is no .npz file, or is cut short. Save one with .save().")
            file.seek(0)
            with np.load(file) as stored:
                limits.require_memory(sum(i.file_size for i in stored.zip.infolist()), "it")
                return _run(dict(stored))
    except OSError as error:
        cause = f"{error.strerror}."
    except ProblemError as error:
        cause = str(error)
    except KeyError as error:
        cause = f"It has no {error}, so symfem did not save it."
    except (ValueError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error):
        cause = "It is damaged, or its arrays do not fit together."
    raise ProblemError(f'Cannot read the solution "{os.fspath(path)}". {cause}')


def _run(arrays: Mapping[str, np.ndarray]) -> SavedRun:
    if int(arrays["format_version"]) > NPZ_VERSION:
        raise ProblemError("It is in a later format. Install a later release.")
    names, times, mesh = arrays["names"].tolist(), arrays.get("times"), _mesh(arrays)
    endings = [f"_{name}" * (len(names) > 1) for name in names]
    fields, parts = [], []
    for name, ending in zip(names, endings, strict=True):
        values = arrays[f"values{ending}"]
        values = values[None] if times is None else values
        values = values if values.ndim > 1 else values[:, None]
        rank, dim = values.ndim - 2, mesh._dim if mesh else 0
        for element in _elements(arrays, ending, mesh):
            layout = FieldElement(name, element, dim**rank // element.value_size, rank)
            field = FunctionSpace(mesh, MixedElement((layout,))).fields[0]
            if len(field.points) >= values.shape[1]:
                break
        if (dofs := arrays.get(f"dofs{ending}")) is None:
            dofs = values[:, _order(field, arrays[f"points{ending}"])].reshape(len(values), 1, -1)
        if dofs.shape[::2] != (1 if times is None else len(times), field.size):
            raise ValueError
        fields.append(layout)
        parts.append(dofs)
    orders = {name: part.shape[1] for name, part in zip(names, parts, strict=True)}
    padded = [np.pad(p, [(0, 0), (0, max(orders.values()) - p.shape[1]), (0, 0)]) for p in parts]
    trajectory = Trajectory(np.concatenate(padded, axis=2), times, {"steps": 0})
    return SavedRun(FunctionSpace(mesh, MixedElement(tuple(fields))), trajectory, orders)


def _mesh(arrays: Mapping[str, np.ndarray]) -> Mesh | None:
    if "mesh_points" not in arrays:
        return None
    kind = str(arrays["cell_type"]) if "cell_type" in arrays else None
    mesh = Mesh(arrays["mesh_points"], arrays["mesh_cells"], cell_type=kind)
    if "curved_cells" not in arrays:
        return mesh
    cells, nodes = arrays["curved_cells"], arrays["curved_nodes"]
    return mesh._with_curved(CurvedCells(cells, nodes, int(arrays["curved_degree"])))


def _elements(
    arrays: Mapping[str, np.ndarray], ending: str, mesh: Mesh | None
) -> Iterator[FiniteElement]:
    """Without a word on it, the element is the Lagrange one that has so many nodes."""
    cell = mesh._cell if mesh else simplex(0)
    if f"element{ending}" in arrays:
        yield _FAMILIES[str(arrays[f"element{ending}"])](cell, int(arrays[f"degree{ending}"]))
    else:
        yield from (Lagrange(cell, degree) for degree in range(1, limits.DEGREE + 1))


def _order(field: Subspace, points: np.ndarray) -> np.ndarray:
    """For each of the field's nodes, the saved one at that place."""
    from scipy.spatial import KDTree

    if not points.size:
        return np.zeros(1, int)
    distances, order = KDTree(points).query(field.points)
    if points.shape == field.points.shape and np.allclose(points, field.points, 1e-13, 0):
        return np.arange(len(points))  # two nodes may lie at one place, as along a slit
    if len(points) != len(order) or distances.max() > 1e-9 * np.ptp(points, axis=0).max():
        raise ProblemError("Its points are not the nodes of its mesh.")
    return order
