"""Domains of exact integration: a cell, a facet or a smooth piece, and the basis on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations

import numpy as np
import sympy
from sympy.core.relational import Relational

from ...elements.cell import ReferenceCell, cell_with
from ...elements.cell_map import CellMap, Point, reference_corners
from ...elements.finite_element import RING, FiniteElement, Polynomial
from ...elements.mixed import MixedElement
from ...language.derivatives import is_complex
from ...language.strong_form import StrongForm
from ...language.switches import KINKS, STEPS, by_steps, signal_of
from ...language.symbols import Jet

_MOST_STEPS = 32  # of a staircase within one cell


@dataclass(frozen=True)
class Support:
    """A simplex or a cube within a cell, by its rational reference `corners`.

    An integral over it is one of `size` times the integrand over its own reference cell. On a cell
    that is not affine, `size` is a formula in the cell's reference coordinates.
    """

    cell: CellMap
    corners: tuple[Point, ...]
    size: sympy.Expr

    @classmethod
    def whole(cls, cell: CellMap) -> Support:
        return cls(cell, reference_corners(cell.reference), cell.size)

    @classmethod
    def facet(cls, cell: CellMap, facet: int) -> Support:
        own = cell.reference.facets[facet]
        first, ends = own[0], own[cell.reference.facet_cell.axis_vertices]
        edges = [
            sympy.Matrix(cell.vertices[end]) - sympy.Matrix(cell.vertices[first]) for end in ends
        ]
        if not cell.is_affine:
            steps = cell.reference.vertices[ends] - cell.reference.vertices[first]
            edges = [cell.jacobian * sympy.Matrix(step.tolist()) for step in steps]
        gram = sympy.Matrix(len(edges), len(edges), lambda a, b: edges[a].dot(edges[b]))
        corners = reference_corners(cell.reference)
        return cls(cell, tuple(corners[vertex] for vertex in own), sympy.sqrt(gram.det()))

    @property
    def dim(self) -> int:
        return self.shape.dim

    @property
    def shape(self) -> ReferenceCell:
        return _shape(self.corners)

    def composed(self, formula: sympy.Expr) -> sympy.Expr:
        """From the cell's reference coordinates to its own."""
        if self.cell.is_affine:
            return formula
        return self.cell.at(formula, [axis.as_expr() for axis in _embedding(self.corners)])

    def simplices(self) -> list[Support]:
        """Kuhn's, if it is a cube."""
        shape, found = self.shape, []
        for axes in permutations(np.eye(shape.dim, dtype=int)):
            path = np.cumsum([0 * axes[0], *axes], axis=0).tolist()
            corners = (self.corners[shape.vertices.tolist().index(step)] for step in path)
            found.append(replace(self, corners=tuple(corners)))
        return found

    @property
    def position(self) -> Point:
        """The coordinates as formulas in those of its own reference cell."""
        return self.cell.point([axis.as_expr() for axis in _embedding(self.corners)])

    def cut(self, first: int, second: int, share: sympy.Rational) -> tuple[Support, Support]:
        """In two, through the point at `share` of the way from one corner to another."""
        pairs = zip(self.corners[first], self.corners[second], strict=True)
        middle = tuple(a + share * (b - a) for a, b in pairs)

        def part(moved: int, portion: sympy.Expr) -> Support:
            corners = (*self.corners[:moved], middle, *self.corners[moved + 1 :])
            return replace(self, corners=corners, size=portion * self.size)

        return part(second, share), part(first, 1 - share)


@lru_cache(maxsize=512)
def _shape(corners: tuple[Point, ...]) -> ReferenceCell:
    edges = sympy.Matrix([[b - a for a, b in zip(corners[0], c, strict=True)] for c in corners])
    return cell_with(edges.rank() if corners[1:] else 0, len(corners))


def _embedding(corners: tuple[Point, ...]) -> list[Polynomial]:
    first, others = corners[0], [corners[k] for k in _shape(corners).axis_vertices]
    return [
        RING(start)
        + sum(RING(corner[a] - start) * s for corner, s in zip(others, RING.gens, strict=False))
        for a, start in enumerate(first)
    ]


@lru_cache(maxsize=512)
def _shapes(
    element: FiniteElement, axes: tuple[int, ...], corners: tuple[Point, ...]
) -> list[Polynomial]:
    shapes = element.basis(axes)
    if corners == reference_corners(element.cell):
        return list(shapes)
    embedding = list(zip(RING.gens, _embedding(corners), strict=False))
    return [shape.compose(embedding) for shape in shapes]


@dataclass(frozen=True)
class Basis:
    """For each component of the unknowns, its element and the numbers of its functions."""

    letters: str
    components: Mapping[Jet, tuple[FiniteElement, tuple[int, ...]]]

    @property
    def size(self) -> int:
        return len({number for _, numbers in self.components.values() for number in numbers})

    def element(self, jet: Jet) -> FiniteElement:
        return self.components[jet.base][0]

    def order(self, jet: Jet) -> int:
        """How often det J divides it: for each derivative, and for a Piola map."""
        return len(jet.space) + bool(self.element(jet).piola)

    def numbers(self, unknown: str) -> list[int]:
        own = (numbers for jet, (_, numbers) in self.components.items() if jet.unknown == unknown)
        return sorted({number for numbers in own for number in numbers})

    def renumbered(self, numbers: Sequence[int]) -> Basis:
        components = self.components.items()
        moved = {jet: (e, tuple(numbers[k] for k in own)) for jet, (e, own) in components}
        return Basis(self.letters, moved)

    def derivative(
        self, jet: Jet, support: Support
    ) -> list[tuple[sympy.Expr, dict[int, Polynomial]]]:
        """The basis functions' derivatives, times det J for each: by the chain rule, a sum of
        geometric factors times polynomials, which are listed by the function's number.
        """
        cell, (element, numbers) = support.cell, self.components[jet.base]
        along, parts = tuple(map(self.letters.index, jet.space)), []
        if element.is_nodal and element.degree == len(along) == 1 and element.cell.is_simplex:
            # Gathered by function, the constant slopes read as in the books: y₁ - y₂.
            gradients = sympy.Matrix(element.cell.level_gradients)
            slopes = zip(numbers, gradients * cell.adjugate[:, along[0]], strict=True)
            return [(slope, {number: RING.one}) for number, slope in slopes if slope != 0]
        shares = element.cell.chain_rule(cell.adjugate, along)
        scales = element.pullback(cell.determinant)
        if element.piola:
            mapping = cell.adjugate if element.piola == "covariant" else cell.jacobian.T
            shares = [entry * share for entry in mapping[:, jet.component] for share in shares]
        for axes, share in zip(element.cell.derivatives(self.order(jet)), shares, strict=True):
            by_scale: dict[sympy.Expr, dict[int, Polynomial]] = {scale: {} for scale in scales}
            on_support = _shapes(element, axes, support.corners)
            for number, shape, scale in zip(numbers, on_support, scales, strict=True):
                by_scale[scale] |= {number: shape} if shape and share != 0 else {}
            parts += [
                (support.composed(share * scale), shapes)
                for scale, shapes in by_scale.items()
                if shapes
            ]
        return parts


def local_basis(strong: StrongForm, mixed: MixedElement) -> Basis:
    components = {
        jet: (mixed[jet.unknown].element, tuple(mixed.dofs(jet.unknown, jet.component or 0)))
        for jet in strong.components
    }
    return Basis(strong.frame.letters, components)


def smooth_pieces(
    formula: sympy.Expr, support: Support, coordinates: Sequence[sympy.Symbol]
) -> Iterator[tuple[sympy.Expr, Support]]:
    """Only a straight edge through rational points is cut along. Other branches stay."""
    is_numeric = all(x.is_number for vertex in support.cell.vertices for x in vertex)
    if (
        is_numeric
        and support.cell.is_affine
        and support.dim
        and formula.has(Relational, *STEPS, *KINKS)
    ):
        formula = formula.replace(lambda node: _is_kink(node, coordinates), by_steps)
        return _pieces(formula, support, coordinates)
    return iter([(formula, support)])


def _is_kink(node: sympy.Basic, coordinates: Sequence[sympy.Symbol]) -> bool:
    is_in_space = isinstance(node, KINKS) and node.has(*coordinates)
    return is_in_space and not node.has(Jet) and not is_complex(node)


def _pieces(
    formula: sympy.Expr, support: Support, coordinates: Sequence[sympy.Symbol]
) -> Iterator[tuple[sympy.Expr, Support]]:
    corners = [dict(zip(coordinates, support.cell.point(c), strict=True)) for c in support.corners]
    for step in sorted(formula.atoms(Relational, *STEPS), key=sympy.default_sort_key):
        signal = signal_of(step)
        if not _is_straight(signal, coordinates):
            continue
        values = [signal.xreplace(corner) for corner in corners]
        low, high = min(values), max(values)
        is_staircase = isinstance(step, sympy.floor | sympy.ceiling)
        level = sympy.floor(low) + 1 if is_staircase else 0
        if not low < level < high:
            centre = {x: sum(corner[x] for corner in corners) / len(corners) for x in coordinates}
            decided = formula.xreplace({step: step.xreplace(centre)})
            yield from _pieces(decided, support, coordinates)
            return
        share = sympy.cancel((level - low) / (high - low))
        if share.is_Rational and not (is_staircase and high - low > _MOST_STEPS):
            ends = values.index(low), values.index(high)
            for half in (
                support.cut(*ends, share) if support.shape.is_simplex else support.simplices()
            ):
                yield from _pieces(formula, half, coordinates)
            return
    yield formula, support


def _is_straight(signal: sympy.Expr, coordinates: Sequence[sympy.Symbol]) -> bool:
    if not signal.free_symbols <= set(coordinates) or not signal.is_polynomial(*coordinates):
        return False
    return all(signal.diff(x).is_number for x in coordinates)
