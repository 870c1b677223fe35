"""The figure of the domain, with each side's condition."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...base.errors import SymfemError, collecting_warnings
from ...fem.coefficients import EvaluationContext
from ...fem.places import Places
from ...forms.boundary_parts import BoundaryPart, Side
from ...kernels.forms import compile_places
from ...kernels.kernel import parameter_values
from ...kernels.open_names import require_values
from ...language.strong_form import Equation
from ...mesh.geometry import facet_normals
from ...mesh.mesh import Mesh
from ...mesh.shape import Shape
from .. import maths as m
from ..drawing import Drawing, height_of
from ..maths import Math
from .element_figures import oblique
from .page import Page

_SIZE = np.array([120.0, 85.0])
_LABEL_WIDTH, _MOST_LINES = 11.5, 4  # in em
_MOST_FACETS, _MOST_LABELS = 1500, 10
_DASHES = {"periodic": (3.0, 2.0), "axis": (6.0, 2.0, 1.0, 2.0)}


@dataclass
class _Stretch:
    """A part of the boundary with its conditions. `facets` are numbered as by `Places`."""

    parts: list[BoundaryPart]
    facets: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @property
    def is_fixed(self) -> bool:
        return any(part.fixed or (part.general and part.general.linear) for part in self.parts)

    def style(self) -> dict[str, Any]:
        dashes = _DASHES.get(self.parts[0].kind, ())
        return {"ink": "blue", "width": 2.4} if self.is_fixed else {"width": 0.8, "dashes": dashes}

    def lines(self, page: Page) -> list[Math]:
        conditions = dict.fromkeys(c for part in self.parts for c in part.conditions)
        if not conditions:
            axis = "centre" if page.frame.symmetry == "spherical" else "axis"
            kind = self.parts[0].kind
            return [m.words({"unmentioned": "no condition", "axis": axis}.get(kind, kind))]
        lines = [_label(page, condition) for condition in conditions]
        return lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], m.DOTS]


def _label(page: Page, condition: Equation) -> Math:
    """What is too long for the margin is left out."""
    whole, left = page.equation(condition), page.typed.sum(condition.left)
    for formula in whole, left + m.EQUALS + m.DOTS:
        if "matrix" not in formula.latex and formula.width <= _LABEL_WIDTH:
            return formula
        for row in _in_a_line(formula):
            return row
    return m.words("as stated")


def _in_a_line(formula: Math) -> Iterator[Math]:
    """With each column vector as a row, if it then fits."""
    latex = formula.latex.replace(r"\begin{bmatrix}", "[").replace(r"\end{bmatrix}", "]")
    width = 0.45 * len(formula.text)
    if latex != formula.latex and "&" not in latex and width <= _LABEL_WIDTH:
        yield m.atom(latex.replace(r"\cr", ","), formula.text, width, r"\frac" in latex)


def draw_domain(page: Page, parts: Sequence[BoundaryPart]) -> None:
    """Nothing is drawn for a solid other than a box, or where a place has no value yet."""
    stretches, drawing = _stretches(parts, page), None
    if page.strong.within or not 0 < len(stretches) <= _MOST_LABELS:
        return
    if page.frame.dim == 2:
        with suppress(SymfemError), collecting_warnings(silent=True):
            drawing = _plane(page, stretches)
    elif all(own.parts[0].side for own in stretches):
        drawing = (_line if page.frame.dim == 1 else _box)(page, stretches)
    if drawing:
        fixed = " Values are prescribed where it is drawn in bold blue."
        page.draw(
            drawing,
            "[[#figure]] shows where each condition holds.",
            "The domain and its boundary." + fixed * any(own.is_fixed for own in stretches),
        )


def _stretches(parts: Sequence[BoundaryPart], page: Page) -> list[_Stretch]:
    """Those that are left over come last."""
    groups: dict[object, list[BoundaryPart]] = {}
    for part in parts:
        is_idle = part.side is None and part.kind == "unmentioned" and page.frame.dim != 2
        if not is_idle:
            groups.setdefault(part.side or part.place, []).append(part)
    ordered = sorted(groups.values(), key=lambda own: not own[0].side and own[0].place.is_rest)
    return [_Stretch(sorted(own, key=lambda part: part.kind != "entry")) for own in ordered]


def _stack(
    drawing: Drawing, lines: Sequence[Math], at: Sequence[float], align: int, up: int
) -> None:
    """`up` is 1 if the lines stand above the point, -1 if below, and 0 if round it."""
    y = at[1] + (1 + up) * sum(map(height_of, lines)) / 2
    for line in lines:
        drawing.label(line, (at[0], y - height_of(line) / 2), align)
        y -= height_of(line)


def _line(page: Page, stretches: list[_Stretch]) -> Drawing:
    drawing, length = Drawing(), _SIZE[0]
    drawing.line([(0, 0), (length, 0)], width=1.2)
    drawing.label(page.formula("Omega"), (length / 2, 8))
    for side in page.subject.domain.outline.sides:
        x = length * (side.sign > 0)
        drawing.label(page.at_side(side), (x, -18))
        own = next((own for own in stretches if own.parts[0].side == side), None)
        drawing.line([(x, -7), (x, 7)], **(own.style() if own else {}))
        _stack(drawing, own.lines(page) if own else [], (x + 8 * side.sign, 4), side.sign, 0)
    return drawing


def _box(page: Page, stretches: list[_Stretch]) -> Drawing:
    drawing, sizes, notes = Drawing(), np.array([80.0, 70.0, 60.0]), []
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])

    def face(side: Side) -> np.ndarray:
        return oblique(np.insert(square, side.axis, side.sign > 0, axis=1) * sizes)

    def is_hidden(side: Side) -> bool:
        return side.sign == (1 if side.axis == 1 else -1)

    for side in sorted(page.subject.domain.outline.sides, key=is_hidden, reverse=True):
        drawing.line(
            face(side), "grey" if is_hidden(side) else "black", dashes=(2, 2) * is_hidden(side)
        )
    for own, side in ((own, own.parts[0].side) for own in stretches if own.parts[0].side):
        centre = face(side)[:4].mean(axis=0)
        drawing.dot(centre, "blue" if own.is_fixed else "paper", 2.6)
        align = side.sign if side.axis < 2 else -side.sign
        notes.append((centre, [m.words(side.name), *own.lines(page)], align))
    _annotate(drawing, notes)
    return drawing


def _annotate(drawing: Drawing, notes: list[tuple[np.ndarray, list[Math], int]]) -> None:
    """Each note in the left or right margin, with a line to its point unless that is beside it."""
    corners = np.array([point for stroke in drawing.strokes for point in stroke.points])
    for align, edge in (-1, corners[:, 0].min()), (1, corners[:, 0].max()):
        own = sorted((note for note in notes if note[2] == align), key=lambda note: note[0][1])
        heights = np.array([sum(map(height_of, lines)) + 6 for _, lines, _ in own])
        ys = np.array([point[1] for point, _, _ in own])
        for k in range(1, len(own)):
            ys[k] = max(ys[k], ys[k - 1] + (heights[k] + heights[k - 1]) / 2)
        ys -= np.mean([y - point[1] for y, (point, _, _) in zip(ys, own, strict=True)] or [0])
        for y, (point, lines, _) in zip(ys, own, strict=True):
            is_beside = np.hypot(edge - point[0], y - point[1]) < 3
            x = edge + align * (7 if is_beside else 16)
            if not is_beside:
                drawing.line(np.array([point, (x - 3 * align, y)]), "grey", 0.4)
            _stack(drawing, lines, (x, y), align, 0)


def _plane(page: Page, stretches: list[_Stretch]) -> Drawing | None:
    subject, shape = page.subject, page.subject.domain.geometry
    mesh = (
        shape._with_stand_ins().mesh(40 if shape._sides else 24)
        if isinstance(shape, Shape)
        else shape
    )
    assert isinstance(mesh, Mesh)
    if len(mesh._topology.exterior.cells) > _MOST_FACETS:
        return None
    numbers = EvaluationContext(parameter_values(subject.numbers))
    places = Places(mesh, compile_places(page.strong), numbers)
    low, extent = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    scale = np.full(2, (_SIZE / extent).min())
    sides = subject.domain.outline.sides
    scale = np.maximum(scale, 40 / extent) if sides else scale  # a thin strip is not to scale

    def chains(facets: np.ndarray) -> list[np.ndarray]:
        pairs = mesh._topology.facet_vertices(places.facets(facets)).tolist()
        return [_corners((mesh.points[chain] - low) * scale) for chain in _chains(pairs)]

    drawing, notes, size = Drawing(), [], extent * scale
    loops = sorted(chains(places.exterior), key=lambda loop: -np.ptp(loop, axis=0).prod())
    for k, loop in enumerate(loops):
        drawing.line(loop, None, fill="paper" if _nesting(loop, loops[:k]) % 2 else "pale")
    _assign_facets(page, places, stretches)
    covered = np.concatenate([own.facets for own in stretches])
    for chain in chains(np.setdiff1d(places.exterior, covered)):
        drawing.line(chain, width=0.8)
    for own in (own for own in stretches if len(own.facets)):
        for chain in chains(own.facets):
            drawing.line(chain, **own.style())
        middles = (places.corners_of(own.facets).mean(axis=1) - low) * scale
        side, normals = own.parts[0].side, facet_normals(mesh, places.facets(own.facets))
        if side and side.axis:
            at = size[0] / 2, size[1] * (side.sign > 0) + 4 * side.sign
            _stack(drawing, own.lines(page), at, 0, side.sign)
        else:
            align = 1 if middles[:, 0].mean() >= 0.49 * size[0] else -1
            facing = middles[
                align * middles[:, 0] + 2 * abs(normals[:, 0]) >= (align * middles[:, 0]).max() - 1
            ]
            central = middles if np.ptp(normals, axis=0).max() < 1e-6 else facing
            point = central[np.linalg.norm(central - central.mean(axis=0), axis=1).argmin()]
            notes.append((point, own.lines(page), align))
    _annotate(drawing, notes)
    if sides:
        corners = (
            m.bracketed(m.joined((page.typed(s.value) for s in sides[k::2]), m.COMMA))
            for k in (0, 1)
        )
        for corner, at, align in zip(corners, ((4, 9), size - (4, 9)), (1, -1), strict=True):
            if 9 * corner.width < size[0] - 6 and not corner.tall:
                drawing.label(corner, at, align)
    return drawing


def _assign_facets(page: Page, places: Places, stretches: list[_Stretch]) -> None:
    taken = places.exterior[:0]
    for own in stretches:
        side, place = own.parts[0].side, own.parts[0].place
        if side:
            own.facets = places.numbers(
                places.mesh._topology.find(places.mesh.boundaries[side.name])
            )
        elif own.parts[0].kind == "axis":
            own.facets = places.axis()
        elif place.is_rest:
            own.facets = np.setdiff1d(places.exterior, taken)
        else:
            require_values([when for _, when in page.strong.place_conditions], page.strong)
            own.facets = places.boundary(place)
        taken = np.union1d(taken, own.facets)


def _chains(pairs: list[list[int]]) -> Iterator[list[int]]:
    """Edges joined into paths. One that closes ends where it starts."""
    neighbours: dict[int, list[int]] = {}
    for a, b in pairs:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    for start in sorted(neighbours, key=lambda vertex: len(neighbours[vertex]) != 1):
        chain = [start]
        while neighbours[chain[-1]]:
            chain.append(neighbours[chain[-1]].pop())
            neighbours[chain[-1]].remove(chain[-2])
        if chain[1:]:
            yield chain


def _corners(points: np.ndarray) -> np.ndarray:
    """Without those in the middle of a straight line."""
    steps = np.diff(points, axis=0)
    turns = abs(steps[1:, 0] * steps[:-1, 1] - steps[1:, 1] * steps[:-1, 0])
    return points[np.concatenate([[True], turns > 1e-8, [True]])]


def _nesting(loop: np.ndarray, larger: list[np.ndarray]) -> int:
    """How many loops wind round this one."""
    rays = ((other - loop[0]) @ (1, 1j) + 1e-9 for other in larger)
    return sum(abs(np.angle(ray[1:] / ray[:-1]).sum()) > np.pi for ray in rays)
