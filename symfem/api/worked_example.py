"""The numbers of a derivation's worked assembly, on a mesh of two to four cells."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg
import sympy
from sympy.core.function import AppliedUndef
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMError

from ..base.errors import SymfemError, collecting_warnings
from ..base.options import Options
from ..elements.cell import ReferenceCell
from ..elements.quadrature import ExactRule, default_degree, exact_rule
from ..exact.matrices.cells import Support
from ..exact.matrices.contributions import EIGENVALUE, is_eigenproblem
from ..exact.matrices.totals import Term, Totals
from ..fem.constraints import fixed_dofs
from ..fem.space import FunctionSpace
from ..forms.linearisation import Role, eigenproblem
from ..language.derivatives import is_linear
from ..language.lowering import Lowering
from ..language.symbols import TIME, Jet, Region, jets_in
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..output.derivation.small_system import Example
from .exact_assembly import Assembly, Posed, exact_points, on_stand_in

_LARGEST = 8  # unknowns, for matrices that fit a page
_LARGEST_MESH = 400
_LONGEST_ENTRY = 12  # operations
_ROLES: tuple[Role, ...] = ("mass", "damping", "stiffness", "load")


def worked_example(posed: Posed, options: Options) -> Example | None:
    """With numbers on the first mesh that leaves a value to solve for; else with none."""
    if not posed.strong.frame.dim or posed.strong.uniform or posed.strong.within:
        return None
    if has_eigenvalue := is_eigenproblem(posed.residual):
        posed = posed._replace(residual=eigenproblem(posed.residual, EIGENVALUE))
    if posed.mixed.size > _LARGEST_MESH // 4:
        return None
    with collecting_warnings(silent=True):
        examples = [_connected(posed, *pair) for pair in _meshes(posed)]
        for example in examples if _is_plain(posed) else ():
            if example.how and example.space.size <= _LARGEST:
                with suppress(SymfemError), collecting_warnings(silent=True) as doubts:
                    worked = _worked(posed, options, example)
                    is_cut = any(doubt.code == "mesh" for doubt in doubts)  # by an interface
                    if worked and not is_cut and (worked.free or example is examples[-1]):
                        return _solved(worked, has_eigenvalue, posed.residual.time_order)
    return examples[0]


def _meshes(posed: Posed) -> Iterator[tuple[Mesh, str]]:
    domain, cell = posed.domain, posed.mixed.cell
    if isinstance(domain, Mesh) and len(domain.cells) <= 4 and not domain._curved:
        yield domain, " "
    elif not (isinstance(domain, Shape) and domain._sides) or (cell.dim, cell.is_simplex) == (
        3,
        True,
    ):
        yield _patch(cell), ""
    else:
        grid = domain._with_stand_ins()
        counts = (
            ((4,), (3,), (2,)),
            ((2, 1), (1, 1)) if cell.is_simplex else ((2, 2), (2, 1)),
            ((2, 1, 1),),
        )
        for k, own in enumerate(counts[cell.dim - 1]):
            if k == 1 and cell.dim == 2 and cell.is_simplex:
                yield _crossed(grid.mesh(1)), " that meet at its centre"
            yield grid.mesh(own, cell.name()), " of equal size"


def _crossed(square: Mesh) -> Mesh:
    points = np.vstack([square.points, square.points.mean(axis=0)])
    return Mesh(points, [[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]], boundaries=square.boundaries)


def _patch(cell: ReferenceCell) -> Mesh:
    """Two cells that share a facet."""
    vertices = cell.vertices * 1.0
    if cell.is_simplex:
        points = np.vstack([vertices, np.full(cell.dim, 1 + (cell.dim == 1))])
        return Mesh(points, [range(cell.dim + 1), range(1, cell.dim + 2)])
    both = np.vstack([vertices, vertices + np.eye(cell.dim)[0]])
    points, numbers = np.unique(both, axis=0, return_inverse=True)
    return Mesh(points, numbers.reshape(2, -1), cell_type=cell.name())


def _connected(posed: Posed, mesh: Mesh, how: str) -> Example:
    space = FunctionSpace(mesh, posed.mixed)
    dofs = {field.name: field.cell_dofs(slice(None)).T for field in space.fields}
    pattern, count = np.zeros((space.size, space.size), bool), len(mesh.cells)
    touching = [
        (a, b)
        for a in range(count)
        for b in range(count)
        if len({*mesh.cells[a]} & {*mesh.cells[b]}) >= mesh._dim
    ]
    for integral in posed.residual.integrals:
        kind = integral.measure.kind
        pairs = touching if kind == "facets" else [(k, k) for k in range(count)] * (kind == "cells")
        for test, term in integral.terms:
            for trial, (a, b) in ((jet, pair) for jet in jets_in(term) for pair in pairs):
                rows, columns = (
                    _of_component(space, dofs[j.unknown][k], j) for j, k in ((test, a), (trial, b))
                )
                pattern[np.ix_(rows, columns)] = True
    return Example(space, how, np.hstack([*dofs.values()]).tolist(), pattern)


def _of_component(space: FunctionSpace, dofs: np.ndarray, jet: Jet) -> np.ndarray:
    count = space.element[jet.unknown].count
    return dofs[(jet.component or 0) % count :: count]


def _is_plain(posed: Posed) -> bool:
    """Linear, in formulas, and with a matrix for each cell."""
    residual, formulas = posed.residual, posed.residual.formulas()
    has_more = posed.strong.discretisation.supg or any(
        i.measure.kind == "facets" for i in residual.integrals
    )
    terms = [term for integral in residual.integrals for _, term in integral.terms]
    if has_more or any(formula.has(AppliedUndef) for formula in formulas):
        return False
    return all(is_linear(term, jets_in(term)) for term in terms)


class _Numerical(Totals):
    """What is no polynomial is integrated by the solver's own rule."""

    degree = 1

    def _own_rule(self, term: Term, support: Support) -> ExactRule | None:
        if (rule := super()._own_rule(term, support)) or not support.dim:
            return rule
        if term.coefficient.is_polynomial(*self.method.frame.coordinates):
            return None
        return exact_rule(
            default_degree([None], self.degree, self.method.frame.dim, 1), support.shape
        )


def _worked(posed: Posed, options: Options, example: Example) -> Example | None:
    space = example.space
    assembly, size = Assembly(on_stand_in(posed), options, {}, space), space.size

    assembly.places.check_regions()

    def totals() -> Totals:
        own = _Numerical(assembly.totals.method)
        own.degree = max(field.degree for field in posed.mixed.fields)
        return own

    def matrices(own: Totals, count: int) -> dict[Role, sympy.ImmutableMatrix]:
        rows = range(count)
        sums = {r: own.sums[r].mapped(lambda f: f.xreplace(assembly.lengths)) for r in _ROLES}
        return {r: sums[r].matrix(rows, [0] if r == "load" else rows) for r in _ROLES}

    assembly.totals, by_cell = totals(), [totals() for _ in assembly.cells]
    for integral in assembly.residual.integrals:
        if integral.measure.kind != "cells":
            assembly.add(integral)
            continue
        terms = assembly.terms(integral)
        varying = (
            t.coefficient
            for t in terms
            if not t.coefficient.is_polynomial(*assembly.frame.coordinates)
        )
        if posed.has_open_bounds and any(varying):
            return None
        for k, (own, cell) in enumerate(zip(by_cell, assembly.cells, strict=True)):
            own.add(terms, Support.whole(cell), assembly.basis, assembly.within(k)[1])
    cells, added = (
        [matrices(own, assembly.basis.size) for own in by_cell],
        matrices(assembly.totals, size),
    )
    roles = [r for r in _ROLES if any(any(own[r]) for own in (*cells, added))]
    entries = (entry for own in (*cells, added) for role in roles for entry in own[role])
    if not roles or any(e.free_symbols and sympy.count_ops(e) > _LONGEST_ENTRY for e in entries):
        return None
    parts = {role: [own[role] for own in cells] for role in roles}
    return replace(example, cells=parts, added=added, fixed=_fixed(posed, assembly, space))


def _fixed(posed: Posed, assembly: Assembly, space: FunctionSpace) -> dict[int, sympy.Expr] | None:
    """None unless each is a value at a node that stays as it is."""
    bcs, frame = posed.residual.bcs, posed.strong.frame
    if any(bc.linear or bc.entry.periodic for bc in bcs) or posed.residual.on_axis:
        return None
    lower, found = Lowering(frame, posed.numbers, piecewise=True), {}
    points = exact_points(space.points, posed.domain)
    for index in sorted(range(len(bcs)), key=lambda k: not bcs[k].place.is_rest):
        for item, compiled in zip(
            bcs[index].fixed, assembly.boundary.entries[index].fixed, strict=True
        ):
            if (value := lower(item.value)).has(TIME, Region, AppliedUndef):
                return None
            for dof in fixed_dofs(assembly.boundary, index, compiled.slot).tolist():
                found[dof] = value.xreplace(dict(zip(frame.coordinates, points[dof], strict=True)))
    is_finite = not sympy.Tuple(*found.values()).has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
    return dict(sorted(found.items())) if is_finite else None


def _solved(example: Example, has_eigenvalue: bool, time_order: int) -> Example:
    if example.fixed is None or not example.free or (time_order and not has_eigenvalue):
        return example
    reduced = example.reduced()
    if not {"stiffness", "mass" if has_eigenvalue else "load"} <= reduced.keys():
        return example
    stiffness, right = reduced["stiffness"], reduced["mass" if has_eigenvalue else "load"]
    whole = stiffness.row_join(right)
    if (
        not has_eigenvalue
        and not whole.has(sympy.Float)
        and (solution := _exactly(stiffness, right))
    ):
        return replace(example, solution=solution)
    if whole.free_symbols:
        return example
    left, numbers = (np.array(matrix, complex) for matrix in (stiffness, right))
    if has_eigenvalue:
        values = np.array(sorted(scipy.linalg.eigvals(left, numbers), key=abs))
    elif np.linalg.cond(left / abs(left).max(axis=1, keepdims=True).clip(1e-300)) < 1e12:
        values = np.linalg.solve(left, numbers).ravel()
    else:
        return replace(example, is_singular=True)
    values = np.real_if_close(values[np.isfinite(values)], 1e6)
    return replace(
        example, solution=sympy.ImmutableMatrix(values.tolist()) if len(values) else None
    )


def _exactly(matrix: sympy.Matrix, load: sympy.Matrix) -> sympy.ImmutableMatrix | None:
    """Over the rational functions of a few names, if the result is short."""
    whole = DomainMatrix.from_Matrix(matrix.row_join(load))
    if whole.domain.is_EX or len(matrix.free_symbols) > 4:
        return None
    with suppress(DMError):
        field = whole.to_field()
        solution = field[:, :-1].lu_solve(field[:, -1:]).to_Matrix().applyfunc(sympy.factor)
        is_short = all(sympy.count_ops(entry) <= 2 * _LONGEST_ENTRY for entry in solution)
        if is_short and field[:, :-1].rank() == matrix.rows:
            return sympy.ImmutableMatrix(solution)
    return None
