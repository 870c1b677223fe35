"""What all shapes share, and their differences, unions and intersections."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial, reduce
from html import escape
from itertools import islice, product
from reprlib import repr as brief
from typing import Any, NoReturn, TypeAlias

import numpy as np
import sympy

from ..base.errors import ProblemError, listing
from ..elements.cell import ReferenceCell, cube, simplex
from .arrangement import boundary_of
from .arrays import read_cell_type, read_count
from .csg import CsgModel, Primitive, Tree, line_mesh
from .delaunay import plane_mesh
from .mesh import Mesh
from .solids import solid_mesh
from .triangulation import Immutable

Number: TypeAlias = float | str | sympy.Expr


Pair = tuple[sympy.Expr, sympy.Expr]


class Shape(Immutable, ABC):
    """`_arguments` are what the constructor takes to make an equal shape."""

    _arguments: tuple[Any, ...]
    _bounds: tuple[Pair, ...]
    _side_names: tuple[tuple[str, str], ...] = ()
    _name: str | None = None
    _typed: tuple[Pair, ...] | None = None  # the bounds with the names that now have values
    _valued: tuple[str, ...] = ()  # those names
    _has_nested_meshes = True  # whether twice the cells halve every cell

    def _define(self, name: Any, arguments: tuple[Any, ...], bounds: Any, **more: Any) -> None:
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ProblemError(f'A shape\'s name is text, such as "hole", not {brief(name)}.')
        vars(self).update(
            _name=name and name.strip(), _arguments=arguments, _bounds=tuple(bounds), **more
        )

    def mesh(self, cells: int | Sequence[int], cell_type: str | None = None) -> Mesh:
        """A mesh with this many cells along each side, or across the longest extent."""
        self._require_numbers()
        return self._mesh(cells, self._cell_of(cell_type))

    @property
    def _open_names(self) -> list[str]:
        """Those in its bounds."""
        return sorted(symbol.name for symbol in sympy.Tuple(*self._bounds).free_symbols)

    def _require_numbers(self) -> None:
        if names := self._open_names:
            verb = "has no value. Add it" if len(names) == 1 else "have no value. Add them"
            raise ProblemError(f"In {brief(self)}, {listing(names)} {verb} to the problem's given.")

    def _with_values(self, values: Mapping[str, sympy.Expr]) -> Shape:
        """For the names in its bounds."""
        return self

    def _stand_ins(self) -> dict[str, sympy.Expr]:
        """Any values for its open names under which the bounds ascend."""
        names, tried = self._open_names, map(sympy.Rational, (1, 2, 3, "1/2", 100, "1/100"))
        for values in islice(product(tried, repeat=len(names)), 5000):
            with suppress(ProblemError):
                self._with_values(found := dict(zip(names, values, strict=True)))
                return found
        self._require_numbers()
        return {}

    def _with_stand_ins(self) -> Shape:
        return self._with_values(self._stand_ins()) if self._open_names else self

    def _mesh(self, cells: Any, cell: ReferenceCell) -> Mesh:
        """Well-shaped simplices: about `cells` across the longest extent, and more where narrow."""
        model, count = self._model, read_count(cells, "cells", least=1)
        if self._dim == 2:
            return plane_mesh(boundary_of(model), count)
        if self._dim == 1:
            return line_mesh(model, count)
        return solid_mesh(model, count, np.array(self._bounds, float).T)

    def _with_outline_named(self, mesh: Mesh) -> Mesh:
        if not self._name:
            return mesh
        outline = mesh._topology.facet_vertices(mesh._topology.exterior)
        named = mesh.boundaries | {self._name: outline}
        return Mesh._unchecked(mesh.points, mesh.cells, {}, named, mesh._curves)

    @abstractmethod
    def _tree(self, parts: list[Primitive]) -> Tree:
        """It adds its parts to the list, and refers to them by their places there."""

    def _leaf(
        self, parts: list[Primitive], kind: str, data: Any, sides: tuple[str, ...] = ()
    ) -> int:
        data = data if isinstance(data, bytes) else np.array(data, float)
        parts.append(Primitive(kind, data, brief(self), self._name, sides))
        return len(parts) - 1

    @cached_property
    def _model(self) -> CsgModel:
        parts: list[Primitive] = []
        tree = self._tree(parts)
        return CsgModel(parts, tree)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_model"}

    @property
    def _names(self) -> list[str]:
        """Those that the user gave."""
        return [part.name for part in self._model.parts if part.name]

    def __sub__(self, other: Shape) -> Shape:
        return CombinedShape("-", self, other)

    def __or__(self, other: Shape) -> Shape:
        return CombinedShape("|", self, other)

    def __and__(self, other: Shape) -> Shape:
        return CombinedShape("&", self, other)

    def __add__(self, other: object) -> NoReturn:
        raise TypeError("Shapes are joined by a | b, not by a + b.")

    def _cell_of(self, cell_type: str | None) -> ReferenceCell:
        cell = simplex(self._dim) if cell_type is None else read_cell_type(cell_type)
        if cell.dim != self._dim or not (cell.is_simplex or self._sides):
            valid = dict.fromkeys([simplex(self._dim), *[cube(self._dim)] * bool(self._sides)])
            raise ProblemError(
                f"{brief(self)} is meshed with {listing((c.name(True) for c in valid), 'or')}, not "
                f"{cell.name(True)}. Quadrilaterals fill a rectangle, and hexahedra a box."
            )
        return cell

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
        return type(other) is type(self) and all(
            getattr(self, key) == getattr(other, key) for key in ("_arguments", "_name", "_typed")
        )

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._arguments))

    def __repr__(self) -> str:
        named = [f"name={self._name!r}"] * bool(self._name)
        return f"{type(self).__name__}({', '.join([*map(source, self._arguments), *named])})"

    def _repr_html_(self) -> str:
        sides = f", with the sides {listing(self._sides)}" if self._sides else ""
        return f"<p><code>{escape(repr(self))}</code>{sides}</p>"


def source(value: Any) -> str:
    """Python text for exact numbers and tuples of them."""
    if isinstance(value, tuple):
        return f"({', '.join(map(source, value))})"
    if value.is_Integer:
        return str(value)
    if value.is_Rational and value == sympy.Rational(repr(float(value))):
        return repr(float(value))
    return f'"{value}"'


class CombinedShape(Shape):
    """Its bounds enclose it, and may be wider."""

    _has_nested_meshes = False
    _operator: str
    _operands: tuple[Shape, ...]

    def __init__(self, operator: str, first: Shape, second: Shape) -> None:
        if not isinstance(second, Shape) or first._dim != second._dim:
            raise ProblemError(
                f"Only shapes of one dimension can be combined, not {brief(first)} {operator} "
                f"{brief(second)}."
            )
        # A long chain of one operator stays flat.
        is_chain = isinstance(first, CombinedShape) and first._operator == operator
        operands = (*(first._operands if is_chain else [first]), second)  # type: ignore[attr-defined]
        outer, inner = (min, max) if operator == "|" else (max, min)
        bounds = (
            first._bounds
            if first._open_names or second._open_names
            else [
                (outer(a, c, key=float), inner(b, d, key=float)) if operator != "-" else (a, b)
                for (a, b), (c, d) in zip(first._bounds, second._bounds, strict=True)
            ]
        )
        self._define(None, (operator, operands), bounds, _operator=operator, _operands=operands)

    @property
    def _names(self) -> list[str]:
        return [name for operand in self._operands for name in operand._names]

    @property
    def _open_names(self) -> list[str]:
        return sorted({name for operand in self._operands for name in operand._open_names})

    def _with_values(self, values: Mapping[str, sympy.Expr]) -> Shape:
        operands = (operand._with_values(values) for operand in self._operands)
        shape = reduce(partial(CombinedShape, self._operator), operands)
        shape._require_numbers()
        vars(shape)["_valued"] = tuple(self._open_names)
        return shape

    def _tree(self, parts: list[Primitive]) -> Tree:
        return self._operator, tuple(operand._tree(parts) for operand in self._operands)

    def __repr__(self) -> str:
        texts = (f"({s!r})" if isinstance(s, CombinedShape) else repr(s) for s in self._operands)
        return f" {self._operator} ".join(texts)
