"""A CSV file of coordinates and values, as another solver's result on one mesh."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np

from ..base.errors import ProblemError
from ..base.files import PathLike
from ..io.tables import read_table
from ..language.strong_form import StrongForm
from ..mesh.geometry import extent, signed_measures
from ..mesh.mesh import Mesh
from .result_columns import find_columns
from .solver_output import Reading, at_points, require_within


class Result(NamedTuple):
    readings: dict[str, Reading]
    spacing: float
    precision: float  # relative, by the digits that were written
    time: float | None
    has_named_axes: bool


def read_result_file(path: PathLike, strong: StrongForm, mesh: Mesh, in_time: bool) -> Result:
    """Of a table with several times, the last one is read."""
    table, letters = read_table(path), strong.frame.letters
    try:
        wanted, time_column, is_complex, has_named_axes = find_columns(table, strong, in_time)
    except ProblemError as error:
        raise ProblemError(f'"{path}" {error}') from None
    rows, time = table.values[:, wanted], None
    if time_column is not None:
        times = table.values[:, time_column]
        rows, time = rows[times == times.max()], times.max()
    points, values = rows[:, : len(letters)], rows[:, len(letters) :]
    if len(np.unique(points, axis=0)) < 2 ** len(letters):
        raise ProblemError(f'"{path}" has too few points to stand for a mesh.')
    require_within(points, mesh, f'The points of "{path}"')
    readings = {}
    for unknown in strong.unknowns:
        own, values = np.hsplit(values, [len(unknown.components) * (1 + is_complex)])
        if is_complex:
            real, imaginary = np.hsplit(own, 2)
            own = real + 1j * imaginary
        readings[unknown.name] = at_points(points, own)
    precision = _precision(rows[:, len(letters) :])
    return Result(readings, _spacing(points, mesh), precision, time, has_named_axes)


def _spacing(points: np.ndarray, mesh: Mesh) -> float:
    """The mean distance between neighbours: that of a grid, or else as if the points were one."""
    dim, distinct = mesh._dim, np.unique(points.round(12 - int(np.log10(extent(mesh)))), axis=0)
    counts = [len(np.unique((axis / extent(mesh)).round(7))) for axis in distinct.T]
    if prod(counts) == len(distinct):
        return float(np.prod(np.ptp(distinct, axis=0) / np.subtract(counts, 1)) ** (1 / dim))
    volume = abs(signed_measures(mesh.points, mesh.cells)).sum()
    return float(volume ** (1 / dim) / (len(distinct) ** (1 / dim) - 1))


def _precision(values: np.ndarray) -> float:
    """Five digits at least are assumed, since short values such as 0.25 may well be exact."""
    sample = values[np.isfinite(values)].ravel()[:: 1 + values.size // 500].tolist()
    for digits in range(5, 12):
        if all(float(f"{value:.{digits - 1}e}") == value for value in sample):
            return 10.0 ** (1 - digits) / 2
    return 1e-10
