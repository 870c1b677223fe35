"""Domains that are described by a few exact numbers, and meshed when a size is given."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from reprlib import repr as brief
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.limits import require_memory
from ..elements.cell import ReferenceCell
from ..language.formulas import read_constant, read_number
from .arrangement import PlaneBoundary
from .arrays import LARGEST_COORDINATE, read_count
from .csg import Primitive, Tree
from .delaunay import plane_mesh
from .grids import disk_mesh, grid_mesh
from .mesh import Mesh
from .outline import distinct_corners, refuse_crossings, signed_area
from .shape import Number, Pair, Shape, source
from .solids import inspect_step
from .triangulation import Circle


class _Grid(Shape):
    """A product of intervals."""

    def _mesh(self, cells: Any, cell: ReferenceCell) -> Mesh:
        """A regular mesh. `cells` counts cells along each side: a number, or one per axis."""
        counts = self._read_counts(cells)
        dim = self._dim
        n_cells = math.factorial(dim) * math.prod(counts)
        n_points = math.prod(count + 1 for count in counts)
        require_memory(16 * (dim + 1) * (n_cells + n_points), f"A mesh with cells={brief(cells)}")
        bounds = [(float(low), float(high)) for low, high in self._bounds]
        return self._with_outline_named(grid_mesh(bounds, counts, self._sides, cell))

    def _tree(self, parts: list[Primitive]) -> Tree:
        if self._dim == 2:
            (left, right), (bottom, top) = self._bounds
            corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
            return self._leaf(parts, "polygon", corners, ("bottom", "right", "top", "left"))
        ends = list(zip(*self._bounds, strict=True))
        return self._leaf(parts, "interval" if self._dim == 1 else "box", ends, tuple(self._sides))

    @property
    def _names(self) -> list[str]:
        return [self._name] if self._name else []

    def _with_values(self, values: Mapping[str, sympy.Expr]) -> Shape:
        symbols = sympy.Tuple(*self._bounds).free_symbols
        if not (known := {s: values[s.name] for s in symbols if s.name in values}):
            return self
        ranges = [tuple(end.xreplace(known) for end in pair) for pair in self._bounds]
        shape = type(self)(*(ranges if self._dim > 1 else ranges[0]), name=self._name)  # type: ignore[call-arg]
        vars(shape).update(
            _typed=self._typed or self._bounds, _valued=(*self._valued, *map(str, known))
        )
        return shape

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

    def __init__(self, a: Number = 0, b: Number = 1, *, name: str | None = None) -> None:
        bounds = _read_range((a, b), "the interval")
        self._define(name, bounds, (bounds,))


class Rectangle(_Grid):
    """`(x0, x1)` by `(y0, y1)`, with the sides `left`, `right`, `bottom` and `top`."""

    _side_names = (("left", "right"), ("bottom", "top"))

    def __init__(
        self,
        xs: Sequence[Number] = (0, 1),
        ys: Sequence[Number] = (0, 1),
        *,
        name: str | None = None,
    ) -> None:
        bounds = _read_ranges("rectangle", xs, ys)
        self._define(name, bounds, bounds)


class Box(_Grid):
    """A box with `left` and `right` in x, `front` and `back` in y, `bottom` and `top` in z."""

    _side_names = (("left", "right"), ("front", "back"), ("bottom", "top"))

    def __init__(
        self,
        xs: Sequence[Number] = (0, 1),
        ys: Sequence[Number] = (0, 1),
        zs: Sequence[Number] = (0, 1),
        *,
        name: str | None = None,
    ) -> None:
        bounds = _read_ranges("box", xs, ys, zs)
        self._define(name, bounds, bounds)


class Polygon(Shape):
    """The inside of a closed path through the vertices, which must not cross itself."""

    _vertices: tuple[Pair, ...]
    _has_nested_meshes = False

    def __init__(self, vertices: Iterable[Sequence[Number]], *, name: str | None = None) -> None:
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
        self._define(name, (corners,), bounds, _vertices=corners)

    def _tree(self, parts: list[Primitive]) -> Tree:
        corners = np.array(self._vertices, float)
        return self._leaf(parts, "polygon", corners[:: 1 if signed_area(corners) > 0 else -1])

    def _mesh(self, cells: Any, cell: ReferenceCell) -> Mesh:
        boundary = PlaneBoundary.of_polygon(self._model.parts[0].data)
        return self._with_outline_named(plane_mesh(boundary, read_count(cells, "cells", least=1)))


class Disk(Shape):
    """The inside of a circle."""

    _radius: sympy.Expr
    _center: tuple[sympy.Expr, ...]

    def __init__(
        self, radius: Number, center: Sequence[Number] = (0, 0), *, name: str | None = None
    ) -> None:
        size, middle = _read_radius(radius, "disk"), _read_pair(center, "the disk's center")
        self._define(
            name, (size, middle), _about(middle, (size, size)), _radius=size, _center=middle
        )

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._leaf(parts, "ellipse", [self._center, [self._radius] * 2])

    def _mesh(self, cells: Any, cell: ReferenceCell) -> Mesh:
        """Rings of triangles, with `cells` across the diameter."""
        count = read_count(cells, "cells", least=1)
        require_memory(150 * count**2, f"A mesh with cells={brief(cells)}")
        circle = Circle(tuple(map(float, self._center)), float(self._radius))
        return self._with_outline_named(disk_mesh(circle, count))


class Ellipse(Shape):
    """The inside of an ellipse, with these radii along x and y."""

    _has_nested_meshes = False

    def __init__(
        self, radii: Sequence[Number], center: Sequence[Number] = (0, 0), *, name: str | None = None
    ) -> None:
        sizes = tuple(_read_radius(r, "ellipse") for r in _read_pair(radii, "the ellipse's radii"))
        middle = _read_pair(center, "the ellipse's center")
        self._define(name, (sizes, middle), _about(middle, sizes))

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._leaf(parts, "ellipse", self._arguments[::-1])


class Ball(Shape):
    """The inside of a sphere."""

    _has_nested_meshes = False

    def __init__(
        self, radius: Number, center: Sequence[Number] = (0, 0, 0), *, name: str | None = None
    ) -> None:
        size, middle = _read_radius(radius, "ball"), _read_point(center, "the ball's center")
        self._define(name, (size, middle), _about(middle, (size,) * 3))

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._leaf(parts, "ball", [self._arguments[1], self._arguments[:1] * 3])


class Cylinder(Shape):
    """A solid circular cylinder, whose axis runs from `start` to `end`."""

    _has_nested_meshes = False

    def __init__(
        self,
        radius: Number,
        start: Sequence[Number],
        end: Sequence[Number],
        *,
        name: str | None = None,
    ) -> None:
        size = _read_radius(radius, "cylinder")
        ends = _read_point(start, "the cylinder's start"), _read_point(end, "the cylinder's end")
        axis = [b - a for a, b in zip(*ends, strict=True)]
        if not float(square := sum(step**2 for step in axis)) > 0:
            raise ProblemError(
                f"The cylinder has no length: it starts and ends at {source(ends[0])}."
            )
        reaches = [size * sympy.sqrt(1 - step**2 / square) for step in axis]
        bounds = [
            (min(pair, key=float) - reach, max(pair, key=float) + reach)
            for *pair, reach in zip(*ends, reaches, strict=True)
        ]
        self._define(name, (size, *ends), bounds)

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._leaf(parts, "cylinder", [*self._arguments[1:], self._arguments[:1] * 3])


class StepSolid(Shape):
    """The solids of a STEP file. It holds the file's contents, so that it can be pickled."""

    _has_nested_meshes = False
    _file: str

    def __init__(self, data: bytes, file: str, name: str | None = None) -> None:
        corners, names = inspect_step(data)
        bounds = [tuple(sympy.Rational(f"{x:.9g}") for x in pair) for pair in corners.T]
        self._define(name, (data,), bounds, _file=file, _own_names=names)

    @property
    def _names(self) -> list[str]:
        return [*super()._names, *vars(self)["_own_names"]]

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._leaf(parts, "step", self._arguments[0])

    def __repr__(self) -> str:
        return f"read_shape({self._file!r}{f', name={self._name!r}' * bool(self._name)})"


def _about(center: Sequence[sympy.Expr], radii: Sequence[sympy.Expr]) -> list[Pair]:
    return [(middle - size, middle + size) for middle, size in zip(center, radii, strict=True)]


def _read_radius(value: Any, shape: str) -> sympy.Expr:
    size = _read_length(value, f"the {shape}'s radius")
    if not float(size) > 0:
        raise ProblemError(f"The {shape}'s radius must be positive, not {source(size)}.")
    return size


def _read_point(value: Any, what: str) -> tuple[sympy.Expr, ...]:
    items = _as_list(value)
    if items is None or len(items) != 3:
        raise ProblemError(
            f"Give three numbers, such as (0, 0, 1), for {what}, not {brief(value)}."
        )
    return tuple(_read_length(item, what) for item in items)


def _as_list(value: Any) -> list[Any] | None:
    """The items of an ordered collection, or None for anything else."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set):
        return list(value)
    return None


def _read_pair(value: Any, what: str, read: Callable[[Any, str], sympy.Expr] | None = None) -> Pair:
    items = _as_list(value)
    if items is None or len(items) != 2:
        raise ProblemError(f"Give two numbers, such as (0, 1), for {what}, not {brief(value)}.")
    first, second = ((read or _read_length)(item, what) for item in items)
    return first, second


def _read_length(value: Any, what: str) -> sympy.Expr:
    number = read_number(value, what)
    if not abs(float(number)) < LARGEST_COORDINATE:
        raise ProblemError(f"{brief(value)} is too large for {what}. Choose larger units.")
    return number


def _read_bound(value: Any, what: str) -> sympy.Expr:
    """A number, or a formula in names that a problem may give."""
    formula = read_constant(value, what)
    return formula if formula.free_symbols else _read_length(value, what)


def _read_range(value: Any, what: str) -> Pair:
    low, high = _read_pair(value, what, _read_bound)
    if (high - low).is_number and not float(high - low) > 0:
        raise ProblemError(
            f"The bounds of {what} must ascend, but {source(low)} is not below {source(high)}."
        )
    return low, high


def _read_ranges(name: str, *ranges: Any) -> tuple[Pair, ...]:
    return tuple(
        _read_range(value, f"the {name}'s {axis} range")
        for axis, value in zip("xyz", ranges, strict=False)
    )
