"""The reference cell in exported code: its map, basis, quadrature and order of dofs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, count, product

import numpy as np
import sympy

from ...elements.cell import Axes
from ...elements.finite_element import REFERENCE_COORDINATES, FiniteElement
from ...elements.mixed import MixedElement
from ...elements.quadrature import cell_rule, facet_rule
from ...language.symbols import Jet
from . import program
from .program import Assign, Call, ConstantArray, Loop, Routine, Statement, Variable, Zeros
from .vocabulary import Vocabulary

_NEWTON_STEPS = 12
REFERENCE_NAMES = ("xi", "eta", "zeta")


class ExportedCell:
    """`x_xi` is the derivative of x by the reference coordinate xi, and `xi_x` the reverse."""

    def __init__(self, words: Vocabulary, mixed: MixedElement) -> None:
        self.words, self.letters = words, words.strong.frame.letters
        self.dim = dim = len(self.letters)
        self.mixed, self.size, self.reference_cell = mixed, mixed.size, mixed.cell
        self.elements = {field.name: field.element for field in mixed.fields}
        n_vertices = self.reference_cell.n_vertices
        self.vertices = words.own("vertices", shape=(n_vertices, dim) if dim > 1 else (2,))
        self.facet = words.own("facet", "index")
        self.states = [words.own(name, words.scalar, (self.size,)) for name in ("values", "rates")]
        self.reference = [words.own(name) for name in REFERENCE_NAMES[:dim]]
        self.determinant = words.own("h" if dim == 1 else "determinant")
        self.corners = sympy.Matrix(
            n_vertices, dim, lambda v, k: words.own(f"{self.letters[k]}{v + words.first_index}")
        )
        self.inverse = sympy.Matrix(
            dim, dim, lambda a, k: words.own(f"{REFERENCE_NAMES[a]}_{self.letters[k]}")
        )
        spare = chain(("phi", "psi", "chi"), (f"phi{k}" for k in count(1)))
        distinct = dict.fromkeys(self.elements.values())
        self.stems = dict(zip(distinct, filter(words.names.is_free, spare), strict=False))
        self.helpers: dict[tuple[FiniteElement, Axes], Routine] = {}
        self.tables: dict[str, ConstantArray] = {}

    def n_basis(self, unknown: str) -> int:
        return self.elements[unknown].size

    def row(self, jet: Jet, function: sympy.Expr | int) -> sympy.Expr:
        dofs = self.mixed.dofs(jet.unknown, jet.component or 0)
        return dofs.start + dofs.step * function

    @property
    def centre(self) -> list[sympy.Expr]:
        means = (sympy.Add(*self.corners[:, k]) for k in range(self.dim))
        return [sympy.factor_terms(total / self.corners.rows) for total in means]

    def geometry(self) -> list[Statement]:
        """What is the same at every point."""
        dim = self.dim
        steps: list[Statement] = []
        for v, k in product(range(self.corners.rows), range(dim)):
            entry = self.vertices.at(v, k) if dim > 1 else self.vertices.at(v)
            steps.append(Assign(self.corners[v, k], entry))
        steps += self.jacobian() if self.reference_cell.is_simplex else []
        return [*steps, *self.words.region_tests(self.centre)]

    def jacobian(self) -> list[Statement]:
        """With its determinant and inverse; of a cube, at the current reference point."""
        dim, cell = self.dim, self.reference_cell
        jacobian = sympy.Matrix(
            dim, dim, lambda k, a: self.words.own(f"{self.letters[k]}_{REFERENCE_NAMES[a]}")
        )
        if dim == 1:
            jacobian[0] = self.determinant
        slopes = cell.jacobian(np.array(self.corners)).flat
        if not cell.is_simplex:
            slopes = self._point.jacobian(self.reference)
        steps: list[Statement] = list(map(Assign, jacobian, slopes))
        if dim > 1:
            steps.append(Assign(self.determinant, jacobian.det()))
        inverse = zip(self.inverse, jacobian.adjugate(), strict=True)
        steps += (Assign(entry, cofactor / self.determinant) for entry, cofactor in inverse)
        return steps

    def facet_geometry(self, steepness: Variable) -> list[Statement]:
        """The normal, from the gradient of the barycentric coordinate that is 0 on the facet."""
        slopes = 1.0 * self.reference_cell.level_gradients
        note = "By vertex: the gradient of its barycentric coordinate."
        name = "barycentric_slopes"
        if not self.reference_cell.is_simplex:
            name, note = "inward_normals", "By facet: its inward normal on the reference cell."
        table = self._table(name, slopes, note)
        gradient = sympy.Matrix([[table.at(self.facet, a) for a in range(self.dim)]]) * self.inverse
        inward = [self.words.own(f"inward_{letter}") for letter in self.letters]
        normal = map(self.words.variable, self.words.strong.frame.normal)
        return [
            *map(Assign, inward, gradient),
            Assign(steepness, sympy.sqrt(sum(entry**2 for entry in inward))),
            *(Assign(n, -entry / steepness) for n, entry in zip(normal, inward, strict=True)),
        ]

    @property
    def _point(self) -> sympy.Matrix:
        return (
            sympy.Matrix(self.reference_cell.barycentric(np.array([self.reference]))) * self.corners
        )

    def position(self) -> list[Statement]:
        return list(map(Assign, self.words.coordinates, self._point))

    def located(self) -> list[Statement]:
        """The reference coordinates of the current point; in a cube, by Newton's method."""
        point = sympy.Matrix(self.words.coordinates)
        if self.reference_cell.is_simplex:
            return list(map(Assign, self.reference, self.inverse * (point - self.corners[0, :].T)))
        gaps = sympy.Matrix([self.words.own(f"gap_{letter}") for letter in self.letters])
        moves = zip(self.reference, self.inverse * gaps, strict=True)
        step = (
            *self.jacobian(),
            *map(Assign, gaps, point - self._point.T),
            *(Assign(xi, move, adds=True) for xi, move in moves),
        )
        starts = [
            step
            for xi in self.reference
            for step in (Zeros(xi), Assign(xi, sympy.S.Half, adds=True))
        ]
        return [*starts, Loop(self.words.own("q", "index"), _NEWTON_STEPS, step), *self.jacobian()]

    def rule(self, degree: int | str, on_facets: bool) -> tuple[Variable, int]:
        """The table of a rule, and its number of points in the cell or on one facet."""
        cell = self.reference_cell
        facets = range(cell.n_facets) if on_facets else ()
        rules = [facet_rule(cell, degree, facet) for facet in facets] or [cell_rule(cell, degree)]
        rows = np.vstack([np.column_stack([rule.points, rule.weights]) for rule in rules])
        what = f"The {degree} rule" if isinstance(degree, str) else f"A rule of degree {degree}"
        columns = ", ".join(REFERENCE_NAMES[: self.dim])
        note = f"{what}{', facet after facet' * on_facets}: {columns} and the weight."
        name = f"{'facet_' * on_facets}rule_{degree}"
        if on_facets and self.dim == 1:
            name, note = "ends", "By facet: xi and the weight."
        return self._table(name, rows, note), len(rules[0].weights)

    def _table(self, name: str, rows: np.ndarray, note: str) -> Variable:
        variable = self.words.own(name, shape=rows.shape)
        self.tables[name] = ConstantArray(variable, tuple(map(tuple, rows.tolist())), note)
        return variable

    def chain_rule(self, jet: Jet) -> dict[Axes, sympy.Expr]:
        """How much of each reference derivative makes up the jet's derivative in space."""
        shares: dict[Axes, sympy.Expr] = defaultdict(int)
        cell, along = self.reference_cell, tuple(map(self.letters.index, jet.space))
        by_axes = zip(
            cell.derivatives(len(along)), cell.chain_rule(self.inverse, along), strict=True
        )
        for axes, share in by_axes:
            shares[tuple(sorted(axes))] += share
        return shares

    def basis(self, jet: Jet) -> Variable:
        """The array of the jet's derivative in space of all the basis functions of its unknown."""
        return self._array(self.elements[jet.unknown], jet.space)

    def _array(self, element: FiniteElement, along: Sequence[str]) -> Variable:
        name = f"{self.stems[element]}_{''.join(along)}".rstrip("_")
        return self.words.own(name, shape=(element.size,))

    def tabulation(self, jets: Iterable[Jet]) -> list[Statement]:
        """Fills `basis(jet)` for each of these, at the current reference point."""
        calls: dict[Variable, Statement] = {}
        mapped: dict[Variable, sympy.Expr] = {}
        i = self.words.own("i", "index")
        for jet in jets:
            total = sympy.S.Zero
            for axes, share in self.chain_rule(jet).items():
                helper = self._helper(self.elements[jet.unknown], axes)
                calls[helper.result] = Call(helper.result, helper)
                total += share * helper.result.at(i)
            if jet.space:
                mapped[self.basis(jet)] = total
        by_size: dict[int, list[Statement]] = defaultdict(list)
        for array, total in mapped.items():
            by_size[array.shape[0]].append(Assign(array.at(i), total))
        loops = (Loop(i, size, tuple(body)) for size, body in by_size.items())
        return [*calls.values(), *map(Zeros, mapped), *loops]

    def _helper(self, element: FiniteElement, axes: Axes) -> Routine:
        if (element, axes) not in self.helpers:
            along = [REFERENCE_NAMES[axis] for axis in axes]
            array = self._array(element, along)
            in_variables = dict(zip(REFERENCE_COORDINATES, self.reference, strict=False))
            by, scales = [self.reference[a] for a in axes], element.pullback(self.determinant)
            formulas = (
                _derivative(function.as_expr().xreplace(in_variables), by) * scale
                for function, scale in zip(element.basis(), scales, strict=True)
            )
            entries = (Assign(array.at(k), formula) for k, formula in enumerate(formulas))
            body: tuple[Statement, ...] = (Zeros(array), *entries)
            used = program.variables_read(body)
            derived = f", differentiated by {', '.join(along)}" * bool(along)
            name = self.words.names.of(f"{array.name}_at")
            purpose = f"The {element.family} basis of degree {element.degree}{derived}."
            arguments = tuple(v for v in (*self.reference, self.determinant) if v in used)
            self.helpers[element, axes] = Routine(name, purpose, arguments, array, body, "helper")
        return self.helpers[element, axes]


def _derivative(function: sympy.Expr, by: list[Variable]) -> sympy.Expr:
    """From its linear factors: the monomials of a high degree would cancel one another."""
    factored = sympy.factor(function)
    if not by:
        return factored
    expanded = function.diff(*by)
    return expanded if sympy.total_degree(function) <= 3 else factored.diff(*by)
