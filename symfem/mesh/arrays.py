"""From what a user passes to `Mesh` to arrays of the right type, shape and range."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Integral
from reprlib import repr as brief
from typing import Any

import numpy as np

from ..base.errors import ProblemError, listing, suggestion, warn
from ..elements.cell import CELL_TYPES, ReferenceCell, cube, simplex
from .geometry import point_text
from .rows import distinct_rows

LARGEST_COORDINATE = 1e50  # so that squared volumes stay finite
FLATNESS = 1e-10  # the spread, relative to the mesh, below which a coordinate is constant


def read_count(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ProblemError(f"{what} must be a whole number, {least} or more, not {brief(value)}.")
    return int(value)


def read_points(points: Any) -> np.ndarray:
    array = _numbers(points, "points")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or len(array) < 2:
        raise ProblemError(
            f"points must have the shape (n_points, dim), with dim 1, 2 or 3, not {array.shape}."
            + _transpose_hint(array, 3)
        )
    array = array.astype(float, order="C")
    if not -LARGEST_COORDINATE < array.min() <= array.max() < LARGEST_COORDINATE:
        index = (np.abs(array) < LARGEST_COORDINATE).all(axis=1).argmin()
        fault = "too far away" if np.isfinite(array[index]).all() else "not finite"
        raise ProblemError(f"Point {index} is {fault}: {point_text(array[index])}.")
    return array


def read_cell_type(name: Any) -> ReferenceCell:
    if (cell := CELL_TYPES.get(str(name).strip().lower())) is None:
        valid = listing((f'"{known}"' for known in CELL_TYPES), "or")
        raise ProblemError(
            f"cell_type is {valid}, not {brief(name)}.{suggestion(str(name), CELL_TYPES)}"
        )
    return cell


def read_cells(cells: Any, points: np.ndarray, cell_type: Any) -> tuple[np.ndarray, ReferenceCell]:
    array = _numbers(cells, "cells")
    if array.size == 0:
        raise ProblemError("cells is empty: a mesh needs at least one cell.")
    dim = points.shape[1]
    if cell_type is not None:
        cell = read_cell_type(cell_type)
        if array.shape[1:] != (cell.n_vertices,) or dim < cell.dim:
            raise ProblemError(
                f"{cell.name(plural=True).capitalize()} need {cell.dim} coordinates and cells of "
                f"the shape (n_cells, {cell.n_vertices}), not {dim} and {array.shape}."
            )
    elif array.ndim != 2 or not 2 <= array.shape[1] <= dim + 1:
        hint = _transpose_hint(array, dim + 1)
        if dim > 1 and array.shape[1:] == (2**dim,):
            hint += f' For {cube(dim).name(plural=True)}, give cell_type="{cube(dim).name()}".'
        raise ProblemError(
            f"For points of shape {points.shape}, cells must have the shape "
            f"(n_cells, {dim + 1}), not {array.shape}.{hint}"
        )
    else:
        cell = simplex(array.shape[1] - 1)
    return _indices(array, len(points), "cells", "point"), cell


def without_constant_axes(points: np.ndarray, dim: int) -> np.ndarray:
    """Drop the coordinates that a flat mesh was stored with but does not use."""
    if points.shape[1] == dim:
        return points
    spreads = np.array([np.ptp(axis) for axis in points.T])
    constant = spreads <= FLATNESS * spreads.max()
    if (~constant).sum() > dim:
        found, allowed = (
            ("segments form a curve", "on a line along a coordinate axis"),
            ("cells form a curved or tilted surface", "in a coordinate plane, such as z = 0"),
        )[dim - 1]
        raise ProblemError(
            f"The {found} in {points.shape[1]}D space, and equations on those are not supported. "
            f"A {dim}D mesh must lie {allowed}. If this is the boundary of a body, mesh its inside "
            "too (Gmsh saves that only if it is in a physical group, once there are any)."
        )
    kept = np.sort(np.argsort(constant, kind="stable")[:dim])
    if kept[-1] >= dim:
        stored = listing("xyz"[axis] for axis in kept)
        called = listing("xyz"[:dim])
        warn("mesh", f"The mesh extends in {stored} only, which equations call {called}.")
    return np.ascontiguousarray(points[:, kept])


def read_regions(regions: Any, n_cells: int) -> dict[str, np.ndarray]:
    if regions is None:
        return {}
    if isinstance(regions, Mapping):
        return {
            name: _region(members, n_cells, f'The region "{name}"')
            for name, members in _named(regions, "regions")
        }
    labels = np.asarray(regions, dtype=None if isinstance(regions, np.ndarray) else object)
    if labels.shape != (n_cells,):
        raise ProblemError(
            f"regions must be one label for each of the {n_cells} cells, or a dict from name to "
            f"cell numbers, not {brief(regions)}."
        )
    if labels.dtype == object:
        labels = np.array([label_text(label) for label in labels])
    return groups_by_label(labels)


def groups_by_label(labels: np.ndarray) -> dict[str, np.ndarray]:
    order = np.argsort(labels, kind="stable").astype(np.int32)
    names, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(label_text, names), np.split(order, starts)[1:], strict=True))


def label_text(label: Any) -> str:
    if isinstance(label, float | np.floating) and label.is_integer():
        label = int(label)
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def read_boundaries(boundaries: Any, n_points: int, width: int) -> dict[str, np.ndarray]:
    if boundaries is None:
        return {}
    if not isinstance(boundaries, Mapping):
        raise ProblemError(
            "boundaries must be a dict from name to the vertices of its facets, "
            f"not {brief(boundaries)}."
        )
    return {
        name: _boundary(facets, n_points, width, f'The boundary "{name}"')
        for name, facets in _named(boundaries, "boundaries")
    }


def _named(groups: Mapping[Any, Any], what: str) -> Iterator[tuple[str, Any]]:
    seen = set()
    for label, members in groups.items():
        name = label_text(label)
        if name in seen:
            raise ProblemError(f'Two {what} have the name "{name}".')
        seen.add(name)
        yield name, list(members) if isinstance(members, set | frozenset) else members


def _region(members: Any, n_cells: int, what: str) -> np.ndarray:
    array = np.atleast_1d(_numbers(members, what, kinds="biuf"))
    if array.ndim != 1 or (array.dtype == bool and len(array) != n_cells):
        raise ProblemError(
            f"{what} must list cell numbers, or be true or false for each of the {n_cells} cells, "
            f"but has the shape {array.shape}."
        )
    if array.dtype == bool:
        array = np.flatnonzero(array)
    numbers = np.sort(_indices(array, n_cells, what, "cell"))
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _boundary(facets: Any, n_points: int, width: int, what: str) -> np.ndarray:
    array = _numbers(facets, what)
    if array.size == 0 or (array.ndim < 2 and width in (1, array.size)):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise ProblemError(
            f"{what} must list the vertices of each of its facets, in the shape "
            f"(n_facets, {width}), not {array.shape}."
        )
    return distinct_rows(_indices(array, n_points, what, "point"))


def _numbers(values: Any, what: str, kinds: str = "iuf") -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype == object and values is not None:  # fractions, or SymPy's numbers
            array = array.astype(float)
        if array.dtype.kind in kinds:
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise ProblemError(f"{what} must be real numbers in rows of one length, not {brief(values)}.")


def _indices(array: np.ndarray, count: int, what: str, noun: str) -> np.ndarray:
    if array.dtype.kind == "f" and (broken := array != np.floor(array)).any():
        raise ProblemError(f"{what} must hold whole {noun} numbers, not {array[broken][0]}.")
    low, high = (array.min(), array.max()) if array.size else (0, 0)
    if low < 0 or high >= count:
        hint = " If you counted from 1, subtract 1." if low >= 1 and high == count else ""
        raise ProblemError(
            f"{what} refers to {noun} {label_text(low if low < 0 else high)}, but the {noun}s are "
            f"numbered from 0 to {count - 1}.{hint}"
        )
    return array.astype(np.int32, order="C")


def _transpose_hint(array: np.ndarray, width: int) -> str:
    wide = array.ndim == 2 and len(array) <= width < array.shape[1]
    return " Did you mean its transpose?" if wide else ""
