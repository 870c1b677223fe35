"""Domains that are described by a few exact numbers, and meshed when a size is given."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from reprlib import repr as brief
from typing import Any, TypeAlias

import numpy as np
import sympy

from ..base.errors import ProblemError, listing
from ..base.limits import require_memory
from ..language.formulas import read_number
from .arrays import LARGEST_COORDINATE, read_count
from .delaunay import polygon_mesh
from .grids import disk_mesh, grid_mesh
from .mesh import Mesh
from .outline import distinct_corners, refuse_crossings
from .triangulation import Circle, Immutable

Number: TypeAlias = float | str | sympy.Expr
Pair = tuple[sympy.Expr, sympy.Expr]


class Shape(Immutable, ABC):
    """`_arguments` are what the constructor takes to make an equal shape."""

    _arguments: tuple[Any, ...]
    _bounds: tuple[Pair, ...]
    _side_names: tuple[tuple[str, str], ...] = ()

    @abstractmethod
    def mesh(self, cells: int | Sequence[int]) -> Mesh:
        """A mesh with this many cells along each side, or across the longest extent."""

    @property
    def _dim(self) -> int:
        return len(self._bounds)

    @property
    def _sides(self) -> dict[str, tuple[int, ...]]:
        """Name to outward normal."""
        return {
            name: tuple(sign * (other == axis) for other in range(self._dim))
            for axis, names in enumerate(self._side_names)
            for name, sign in zip(names, (-1, 1), strict=True)
        }

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._arguments))

    def __repr__(self) -> str:
        return type(self).__name__ + _source(self._arguments)

    def _repr_html_(self) -> str:
        sides = f", with the sides {listing(self._sides)}" if self._sides else ""
        return f"<p><code>{escape(repr(self))}</code>{sides}</p>"


class _Grid(Shape):
    """A product of intervals."""

    def mesh(self, cells: int | Sequence[int]) -> Mesh:
        """A regular mesh. `cells` counts cells along each side: a number, or one per axis."""
        counts = self._read_counts(cells)
        dim = self._dim
        n_cells = math.factorial(dim) * math.prod(counts)
        n_points = math.prod(count + 1 for count in counts)
        require_memory(16 * (dim + 1) * (n_cells + n_points), f"A mesh with cells={brief(cells)}")
        bounds = [(float(low), float(high)) for low, high in self._bounds]
        return grid_mesh(bounds, counts, self._sides)

    def _read_counts(self, cells: Any) -> list[int]:
        counts = _as_list(cells)
        if counts is None:
            counts = [cells] * self._dim
        if len(counts) != self._dim:
            raise ProblemError(
                f"cells for {self!r} must be one number, or one for each axis ({self._dim}), "
                f"not {brief(cells)}."
            )
        return [read_count(count, "cells", least=1) for count in counts]


class Interval(_Grid):
    """The points from a to b, with the ends `left` and `right`."""

    _side_names = (("left", "right"),)

    def __init__(self, a: Number = 0, b: Number = 1) -> None:
        bounds = _read_range((a, b), "the interval")
        vars(self).update(_arguments=bounds, _bounds=(bounds,))


class Rectangle(_Grid):
    """`(x0, x1)` by `(y0, y1)`, with the sides `left`, `right`, `bottom` and `top`."""

    _side_names = (("left", "right"), ("bottom", "top"))

    def __init__(self, xs: Sequence[Number] = (0, 1), ys: Sequence[Number] = (0, 1)) -> None:
        bounds = _read_ranges("rectangle", xs, ys)
        vars(self).update(_arguments=bounds, _bounds=bounds)


class Box(_Grid):
    """A box with `left` and `right` in x, `front` and `back` in y, `bottom` and `top` in z."""

    _side_names = (("left", "right"), ("front", "back"), ("bottom", "top"))

    def __init__(
        self,
        xs: Sequence[Number] = (0, 1),
        ys: Sequence[Number] = (0, 1),
        zs: Sequence[Number] = (0, 1),
    ) -> None:
        bounds = _read_ranges("box", xs, ys, zs)
        vars(self).update(_arguments=bounds, _bounds=bounds)


class Polygon(Shape):
    """The inside of a closed path through the vertices, which must not cross itself."""

    _vertices: tuple[Pair, ...]

    def __init__(self, vertices: Iterable[Sequence[Number]]) -> None:
        given = [_read_pair(v, "a vertex of the polygon") for v in _as_list(vertices) or []]
        corners = tuple(given[index] for index in distinct_corners(np.array(given, float)))
        if len(corners) < 3:
            raise ProblemError(
                "A polygon needs a list of three or more different vertices, such as "
                f"[(0, 0), (1, 0), (0, 1)], not {brief(vertices)}."
            )
        refuse_crossings(np.array(corners, float))
        axes = zip(*corners, strict=True)
        bounds = tuple((min(axis, key=float), max(axis, key=float)) for axis in axes)
        vars(self).update(_arguments=(corners,), _vertices=corners, _bounds=bounds)

    def mesh(self, cells: int | Sequence[int]) -> Mesh:
        """Well-shaped triangles: about `cells` across the longest extent, and more where narrow."""
        return polygon_mesh(np.array(self._vertices, float), read_count(cells, "cells", least=1))


class Disk(Shape):
    """The inside of a circle."""

    _radius: sympy.Expr
    _center: Pair

    def __init__(self, radius: Number, center: Sequence[Number] = (0, 0)) -> None:
        size = _read_length(radius, "the disk's radius")
        if not float(size) > 0:
            raise ProblemError(f"The disk's radius must be positive, not {_source(size)}.")
        middle = _read_pair(center, "the disk's center")
        bounds = tuple((coordinate - size, coordinate + size) for coordinate in middle)
        vars(self).update(_arguments=(size, middle), _radius=size, _center=middle, _bounds=bounds)

    def mesh(self, cells: int | Sequence[int]) -> Mesh:
        """Rings of triangles, with `cells` across the diameter."""
        count = read_count(cells, "cells", least=1)
        require_memory(150 * count**2, f"A mesh with cells={brief(cells)}")
        return disk_mesh(Circle(tuple(map(float, self._center)), float(self._radius)), count)


def _as_list(value: Any) -> list[Any] | None:
    """The items of an ordered collection, or None for anything else."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set):
        return list(value)
    return None


def _read_pair(value: Any, what: str) -> Pair:
    items = _as_list(value)
    if items is None or len(items) != 2:
        raise ProblemError(f"Give two numbers, such as (0, 1), for {what}, not {brief(value)}.")
    first, second = (_read_length(item, what) for item in items)
    return first, second


def _read_length(value: Any, what: str) -> sympy.Expr:
    number = read_number(value, what)
    if not abs(float(number)) < LARGEST_COORDINATE:
        raise ProblemError(f"{brief(value)} is too large for {what}. Choose larger units.")
    return number


def _read_range(value: Any, what: str) -> Pair:
    low, high = _read_pair(value, what)
    if not float(high - low) > 0:
        raise ProblemError(
            f"The bounds of {what} must ascend, but {_source(low)} is not below {_source(high)}."
        )
    return low, high


def _read_ranges(name: str, *ranges: Any) -> tuple[Pair, ...]:
    return tuple(
        _read_range(value, f"the {name}'s {axis} range")
        for axis, value in zip("xyz", ranges, strict=False)
    )


def _source(value: Any) -> str:
    """Python text for exact numbers and tuples of them."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_source, value))})"
    if value.is_Integer:
        return str(value)
    if value.is_Rational and value == sympy.Rational(repr(float(value))):
        return repr(float(value))
    return f'"{value}"'
