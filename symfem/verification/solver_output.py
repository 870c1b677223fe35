"""Reading another solver's result, in any accepted shape, as values at points."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from reprlib import repr as brief
from typing import Any

import numpy as np

from ..base.errors import ProblemError, listing
from ..base.trajectory import Trajectory
from ..elements.families import Lagrange
from ..elements.mixed import FieldElement, MixedElement
from ..elements.quadrature import cell_rule
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.space import FunctionSpace
from ..language.scope import Unknown
from ..language.strong_form import StrongForm
from ..mesh.geometry import cell_volumes, extent, points_at
from ..mesh.locate import locate_nearby
from ..mesh.mesh import Mesh

_HIGHEST_DEGREE = 6


@dataclass(frozen=True)
class PointSample:
    """Points (n, dim), values (n, n_components), and weights (n,) that add up to 1."""

    points: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    is_function: bool = False
    is_max: bool = False  # whether distances are in the maximum norm

    def distance(self, other: np.ndarray, without_mean: bool) -> float:
        """The difference's root mean square or maximum; infinite if a value is not finite."""
        with np.errstate(all="ignore"):
            gap = self.values - other.reshape(self.values.shape)
            gap = gap - without_mean * (self.weights @ gap)
            squares = (abs(gap) ** 2).sum(axis=1)
            distance = float(np.sqrt(squares.max() if self.is_max else self.weights @ squares))
        return distance if np.isfinite(distance) else np.inf


Samples = Mapping[str, PointSample]  # by unknown


def at_points(points: np.ndarray, values: np.ndarray) -> PointSample:
    return PointSample(points, values, np.full(len(points), 1 / len(points)))


def read_result(result: Any, strong: StrongForm, mesh: Mesh | None) -> dict[str, PointSample]:
    if mesh is None:
        return _read_values(result, strong)
    if len(strong.names) > 1 and _is_pair(result) and isinstance(result[1], Mapping):
        result = {name: (result[0], values) for name, values in result[1].items()}
    parts = _by_unknown(result, strong)
    return {u.name: _read_field(parts[u.name], u, mesh) for u in strong.unknowns}


def _is_pair(result: Any) -> bool:
    return isinstance(result, tuple | list) and len(result) == 2


def _by_unknown(result: Any, strong: StrongForm) -> dict[str, Any]:
    if len(strong.names) == 1 and not isinstance(result, Mapping):
        return {strong.names[0]: result}
    try:
        return {name: result[name] for name in strong.names}
    except (TypeError, KeyError, IndexError):
        raise ProblemError(
            f"The solver must return a dict with an entry for each of {listing(strong.names)}, "
            f"not {brief(result)}."
        ) from None


def _read_values(result: Any, strong: StrongForm) -> dict[str, PointSample]:
    """Without a domain: a number for each unknown, in order or by name."""
    if _is_pair(result) and (result[0] is None or np.size(result[0]) == 0):
        result = result[1]
    if isinstance(result, tuple | list | np.ndarray) and np.size(result) == len(strong.names):
        result = dict(zip(strong.names, np.ravel(result), strict=True))
    found = {}
    for name, part in _by_unknown(result, strong).items():
        value = _numbers(part() if callable(part) else part, f"value of {name}")
        if value.size != 1:
            raise ProblemError(f"The solver must return one number for {name}, at the end time.")
        found[name] = at_points(np.zeros((1, 0)), value.reshape(1, 1))
    return found


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        return np.asarray(value) * 1.0
    except (TypeError, ValueError):
        raise ProblemError(f"The solver's {what} must be numbers, not {brief(value)}.") from None


def _read_field(result: Any, unknown: Unknown, mesh: Mesh) -> PointSample:
    if callable(result):
        return _read_function(result, unknown, mesh)
    if not _is_pair(result):
        raise ProblemError(
            "The solver must return (points, values) or a function of the coordinates, "
            f"not {brief(result)}."
        )
    points = _rows(_numbers(result[0], "points"), mesh._dim, None, "points")
    values = _rows(_numbers(result[1], "values"), len(unknown.components), len(points), "values")
    require_within(points, mesh, "The solver's points")
    return at_points(points, values)


def require_within(points: np.ndarray, mesh: Mesh, whose: str) -> None:
    low, high, margin = mesh.points.min(axis=0), mesh.points.max(axis=0), 0.05 * extent(mesh)
    if not ((points >= low - margin) & (points <= high + margin)).all():
        raise ProblemError(f"{whose} do not all lie in the domain. Coordinates come before values.")
    if (np.ptp(points, axis=0) < 0.2 * (high - low)).any() and len(points) > 1:
        raise ProblemError(f"{whose} cover only a small part of the domain.")
    is_inner = ((points > low) & (points < high)).all(axis=1)
    if not is_inner.any() and ((mesh.points > low) & (mesh.points < high)).all(axis=1).any():
        raise ProblemError(f"{whose} all lie on the boundary. Give those inside the domain too.")


def _rows(array: np.ndarray, width: int, count: int | None, what: str) -> np.ndarray:
    """As (count, width), whether the components lie along the last axis or the first."""
    if array.size and (count is None or array.size == count * width):
        if width == 1 or array.shape[-1:] == (width,) or (array.ndim == 1 and count):
            return array.reshape(-1, width)
        if array.shape[:1] == (width,):
            return array.reshape(width, -1).T
    wanted = (count or "n", width) if width > 1 else (count or "n",)
    raise ProblemError(
        f"The solver's {what} have the shape {array.shape}, where {wanted} is expected: the "
        "solution at the end time alone.".replace("'n'", "n")
    )


def _read_function(function: Any, unknown: Unknown, mesh: Mesh) -> PointSample:
    """Sampled at the quadrature points of every cell, so that the distance is the true L2 one."""
    rule = cell_rule(mesh._topology.cell, {1: 13, 2: 7, 3: 5}[mesh._dim])
    cells = np.arange(len(mesh.cells)).repeat(len(rule.weights))
    points = points_at(mesh, cells, np.tile(rule.points, (len(mesh.cells), 1)))
    weights = np.outer(cell_volumes(mesh), rule.weights).ravel()
    values = _numbers(function(*points.T), "function's values")
    values = _rows(values, len(unknown.components), len(points), "function's values")
    return PointSample(points, values, weights / weights.sum(), is_function=True)


def from_averages(
    sample: PointSample, mesh: Mesh, exact: Callable[[np.ndarray], np.ndarray], radial_power: int
) -> PointSample:
    """Averages over cells, less what the solution's own averages have beyond its values."""
    cells = locate_nearby(mesh, sample.points)[0]
    if sample.is_function or not len(set(cells.tolist())) == len(cells) == len(mesh.cells):
        raise ProblemError(
            f'With values="averages" the solver returns one point in each of the '
            f"{len(mesh.cells):,} cells of case.mesh. For boxes, give a cell_type."
        )
    rule = cell_rule(mesh._cell, {1: 13, 2: 9, 3: 7}[mesh._dim])
    points = points_at(mesh, cells.repeat(len(rule.weights)), np.tile(rule.points, (len(cells), 1)))
    weights = (rule.weights * points[:, 0].reshape(len(cells), -1) ** radial_power)[..., None]
    means = (exact(points).reshape(*weights.shape[:2], -1) * weights).sum(1) / weights.sum(1)
    volumes = cell_volumes(mesh)[cells]
    values = sample.values - means + exact(sample.points)
    return PointSample(sample.points, values, volumes / volumes.sum())


def as_elements(
    samples: Samples, empty: DiscreteSolution, orders: Mapping[str, float], t: float
) -> DiscreteSolution | None:
    """The values as a Lagrange function, if they lie at the nodes of one with those orders.

    Nodal values alone superconverge: in one dimension they can be exact while the L2 error is not.
    """
    from scipy.spatial import KDTree

    mesh, fields = empty.space.mesh, []
    for unknown in empty.strong.unknowns:
        sample, count = samples[unknown.name], len(unknown.components)
        degree = None if sample.is_function else _degree_with(len(sample.points), mesh)
        if degree is None or degree + 1 < orders[unknown.name]:
            return None
        element = Lagrange(mesh._cell, degree)
        fields.append(FieldElement(unknown.name, element, count, unknown.rank))
    # The other solver's cells may follow the curves, or be straight.
    for cells in (mesh, Mesh._unchecked(mesh.points, mesh.cells, mesh.regions, mesh.boundaries)):
        space, parts = FunctionSpace(cells, MixedElement(tuple(fields))), []
        for field in space.fields:
            distances, order = KDTree(samples[field.name].points).query(field.points)
            if distances.max() <= 1e-7 * extent(mesh):
                parts.append(samples[field.name].values[order].ravel())
        if len(parts) == len(fields):
            trajectory = Trajectory(np.concatenate(parts)[None, None], np.array([t]), {})
            return replace(empty, space=space, trajectory=trajectory)
    return None


def _degree_with(n_nodes: int, mesh: Mesh) -> int | None:
    inner = (len(mesh._topology.entities(dim)[0]) for dim in range(1, mesh._dim))
    counts = [len(mesh.points), *inner, len(mesh.cells)]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        inside = partial(comb if mesh._cell.is_simplex else pow, degree - 1)
        if sum(count * inside(dim) for dim, count in enumerate(counts)) == n_nodes:
            return degree
    return None
