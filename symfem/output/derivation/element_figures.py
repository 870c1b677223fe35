"""Figures of the reference cell, of the basis functions, and of a small mesh with its matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from ...elements.cell import ReferenceCell
from ...elements.finite_element import FiniteElement
from ...elements.tabulation import tabulate
from .. import maths as m
from ..drawing import Drawing, side_by_side
from ..maths import Math

_MOST_NUMBERED = 27
_MOST_DRAWN = 3
_LINES = 8  # of a surface's net, along each axis

Labels = Callable[[int], Math]


def oblique(points: np.ndarray) -> np.ndarray:
    """On paper. In space x runs to the right, y to the back and z upwards."""
    views = {1: [(1, 0)], 2: [(1, 0), (0, 1)], 3: [(1, 0), (0.45, 0.32), (0, 1)]}
    return np.asarray(points, float) @ np.array(views[np.shape(points)[-1]])


def node_points(element: FiniteElement) -> np.ndarray:
    """Those of a nodal basis, each once; otherwise the vertices."""
    if element.piola or not element.degree or element.size > _MOST_NUMBERED:
        return element.cell.vertices * 1.0
    return np.array([element.point(node) for node in dict.fromkeys(element.nodes)], float)


def _edges(drawing: Drawing, cell: ReferenceCell, corners: np.ndarray) -> None:
    """`corners` are on paper."""
    if cell.dim == 2:
        drawing.line(corners, fill="pale")
    for edge in cell.entities(1) if cell.dim != 2 else ():
        drawing.line(corners[list(edge)])


def _number(drawing: Drawing, points: np.ndarray, cell: ReferenceCell) -> None:
    for k, point in enumerate(points):
        drawing.dot(point)
        outwards = np.sign((point - (points.min(axis=0) + points.max(axis=0)) / 2).round(6))
        is_extreme = np.isclose(point, points.min(axis=0)) | np.isclose(point, points.max(axis=0))
        is_in_wedge = cell.is_simplex and not is_extreme.any()
        shift = (10, 1) if is_in_wedge else np.where(is_extreme, outwards, 1) * (7, 7)
        shift = (0, -9) if cell.dim == 1 else shift
        drawing.label(m.digits(k), point + shift)


def reference_cell(element: FiniteElement, axes: Sequence[Math]) -> Drawing:
    cell, drawing = element.cell, Drawing()
    size = (70, 56, 70)[cell.dim - 1]
    _edges(drawing, cell, size * oblique(cell.vertices))
    for direction, letter in zip(oblique(np.eye(cell.dim)), axes, strict=True):
        unit = direction / np.linalg.norm(direction)
        drawing.arrow(size * direction, size * direction + 16 * unit, "grey")
        drawing.label(letter, size * direction + 22 * unit)
    _number(drawing, size * oblique(node_points(element)), cell)
    return drawing


def basis_functions(element: FiniteElement, label: Labels) -> list[Drawing]:
    """All on an interval, one of each kind in the plane, and none in space."""
    if element.cell.dim == 1:
        return [_curves(element, label)]
    if element.cell.dim == 3:
        return []
    if element.piola:
        return [_arrows(element, k, label(k)) for k in range(0, element.size, element.degree)][
            :_MOST_DRAWN
        ]
    kinds = [len(element.cell.entity_at(node)) for node in element.nodes] if element.degree else [0]
    chosen = (
        sorted({kinds.index(kind) for kind in kinds}) if element.degree != 1 else range(_MOST_DRAWN)
    )
    return [_surface(element, k, label(k)) for k in chosen]


def _curves(element: FiniteElement, label: Labels) -> Drawing:
    drawing, xi = Drawing(), np.linspace(0, 1, 2 if element.degree < 2 else 12 * element.degree + 1)
    scale = np.array([130.0, 56.0])
    drawing.line(scale * [(0, 1), (0, 0), (1, 0), (1, 1)], "grey", 0.4)
    for level in 0, 1:
        drawing.label(m.digits(level), (-7, level * scale[1]))
    for k, values in enumerate(tabulate(element, 0, xi[:, None])[0].T):
        drawing.line(scale * np.column_stack([xi, values]), "blue", 0.9)
        peak = abs(values).argmax()
        if element.size <= 6:
            at = scale * (xi[peak], values[peak])
            inwards = 6 if abs(values[peak]) > 0.5 else -14  # a low arch is crossed near the middle
            drawing.label(label(k), at + (inwards, 7) * np.sign([0.5 - xi[peak], values[peak]]))
    return drawing


def _net(cell: ReferenceCell) -> Iterator[np.ndarray]:
    """Lines of constant ξ or η, each as points on the cell; on a triangle also its slanted edge."""
    along = np.linspace(0, 1, _LINES + 1)
    for level, axis in product(along, (0, 1)):
        own = along[along <= 1 - level + 1e-9] if cell.is_simplex else along
        yield np.insert(own[:, None], axis, level, axis=1)
    if cell.is_simplex:
        yield np.column_stack([along, 1 - along])


def _surface(element: FiniteElement, number: int, label: Math) -> Drawing:
    drawing, cell, view = Drawing(), element.cell, np.array([(50, -12), (26, 30), (0, 28)])
    drawing.line(cell.vertices @ view[:2], "grey", 0.4, "pale")
    for vertex, height in zip(
        cell.vertices, tabulate(element, 0, cell.vertices * 1.0)[0], strict=True
    ):
        drawing.line([vertex @ view[:2], [*vertex, height[number]] @ view], "grey", 0.4)
    for points in (line for line in _net(cell) if len(line) > 1):
        heights = tabulate(element, 0, points)[0][:, number]
        drawing.line(np.column_stack([points, heights]) @ view, "blue", 0.4)
    drawing.label(label, (25, -20))
    drawing.line([(0, 58), (0, 58)], None)  # so that all stand on one level
    return drawing


def _arrows(element: FiniteElement, number: int, label: Math) -> Drawing:
    drawing, size = Drawing(), 56
    points = np.array([p for p in product(np.arange(0.08, 1, 0.2), repeat=2) if sum(p) < 1])
    vectors = tabulate(element, 0, points)[:, :, number].T
    vectors *= 11 / np.linalg.norm(vectors, axis=1).max()
    drawing.line(size * element.cell.vertices, fill="pale")
    for point, vector in zip(size * points, vectors, strict=True):
        drawing.arrow(point - vector / 2, point + vector / 2, "blue", 3)
    drawing.label(label, (size / 2, -12))
    return drawing


def numbered_mesh(
    cell: ReferenceCell, corners: np.ndarray, nodes: np.ndarray, label: Labels
) -> Drawing:
    """`corners` are (n_cells, n_vertices, dim). It is not to scale."""
    low, extent = nodes.min(axis=0), np.ptp(corners.reshape(-1, cell.dim), axis=0)
    size = np.array(([150], [170, 96], [120, 90, 75])[cell.dim - 1])
    drawing = Drawing()
    for number, own in enumerate(oblique((corners - low) / extent * size)):
        _edges(drawing, cell, own)
        # In a triangle, away from the node on its longest edge.
        opposite = np.linalg.norm(np.roll(own, 1, axis=0) - np.roll(own, -1, axis=0), axis=1)
        centre = np.average(own, axis=0, weights=opposite**2 if len(own) == 3 else None)
        drawing.label(label(number), np.add(centre, (0, 10 * (cell.dim == 1))))
    _number(drawing, oblique((nodes - low) / extent * size), cell)
    return drawing


def with_pattern(mesh: Drawing, pattern: np.ndarray, borders: Sequence[int]) -> Drawing:
    """Beside the matrix whose entries that may be other than 0 are dots, in blocks."""
    drawing, count = Drawing(), len(pattern)
    step = min(12.0, 110 / count)
    side = step * count
    drawing.line([(0, 0), (side, 0), (side, -side), (0, -side)], "grey", 0.5, "paper")
    for border in step * np.array(borders):
        drawing.line([(border, 0), (border, -side)], "grey", 0.4)
        drawing.line([(0, -border), (side, -border)], "grey", 0.4)
    for row, entries in enumerate(pattern):
        ends = np.flatnonzero(np.diff([0, *entries, 0])).reshape(-1, 2)
        y, size = -step * (row + 0.5), 0.64 * step
        for start, stop in step * ends:  # a dashed line is a row of squares
            drawing.line(
                [(start + 0.18 * step, y), (stop, y)],
                "blue",
                round(size, 1),
                dashes=(size, step - size),
            )
    for k in range(count) if count <= 10 else (0, count - 1):
        drawing.label(m.digits(k), (-4, -step * (k + 0.5)), -1)
        drawing.label(m.digits(k), (step * (k + 0.5), 7))
    return side_by_side([mesh, drawing], 30)
