"""A finite element function: a space, and the values of its degrees of freedom."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..base.arrays import blocks
from ..base.errors import ProblemError
from ..base.trajectory import State
from ..elements.quadrature import cell_rule
from ..elements.tabulation import table, tabulate
from ..kernels.kernel import Kernel
from ..mesh.geometry import (
    CellGeometry,
    alike_blocks,
    extent,
    geometry_at,
    points_at,
    reference_points,
)
from ..mesh.locate import locate
from .cell_values import PointValues
from .context import AssemblyContext
from .dofmap import DofMap
from .moments import by_moments, local_interpolation, piola, values_at
from .space import FunctionSpace, SubspaceComponent


@dataclass(frozen=True, eq=False)
class DiscreteFunction:
    """`state` holds the values and any time derivatives, at the time `t`."""

    context: AssemblyContext
    state: State
    t: float = 0.0

    def evaluate(self, kernel: Kernel, samples: Iterable[PointValues]) -> np.ndarray:
        """A formula in this function, of shape (n_points, n_formulas)."""
        parts = [
            [
                np.broadcast_to(v, (1, len(at.points)))[0]
                for v in at.values(kernel, self.state, self.t)
            ]
            for at in samples
        ]
        return np.hstack([np.zeros((len(kernel.formulas), 0)), *parts]).T

    def value(self, kernel: Kernel) -> list[Any]:
        """The same where there is no domain, and each unknown is one number."""
        return kernel(self.context.at(t=self.t, unknown=lambda s: self.state[s.rate][s.component]))

    def interpolate(self, index: int, onto: SubspaceComponent) -> np.ndarray:
        """One component as the degrees of freedom of a component in a space on any mesh."""
        own = self.context.space.components[index]
        if own.field.element.piola != onto.field.element.piola:
            raise ProblemError(
                f"The guess for {own.field.name} is a solution on another kind of element."
            )
        return interpolated(self.state[0][own.span], own.field.dofmap, onto.field.dofmap)


def point_values(
    context: AssemblyContext,
    points: np.ndarray,
    located: tuple[np.ndarray, ...] | None = None,
    off_axis: bool = False,
) -> list[PointValues]:
    """In blocks. `located` gives each point's cell and reference coordinates, if they are known."""
    cells, reference = located or locate(context.space.mesh, points)
    if off_axis:  # u/r is 0/0 on the axis, so it is taken a hair beside it
        mesh = context.space.mesh
        shares = 1e-9 * (abs(points[:, :1]) < 1e-12 * extent(mesh))
        reference = reference + shares * (mesh._cell.centre - reference)
        points = np.where(shares, points_at(mesh, cells, reference), points)
    return [PointValues(context, cells[b], reference[b], points[b]) for b in blocks(len(cells))]


def interpolated(
    values: np.ndarray, source: DofMap, target: DofMap, parents: np.ndarray | None = None
) -> np.ndarray:
    """From (source.size, ...) to (target.size, ...).

    If the target's mesh is a refinement, `parents` gives the source's cell for each of its own.
    """
    element, mesh, flat = source.element, source.mesh, values.reshape(len(values), -1)
    if not mesh._dim or element.is_uniform or (target.mesh is mesh and target.element == element):
        return values
    if not target.element.is_continuous and target.mesh._topology is not mesh._topology:

        def sampler(points: np.ndarray, own: np.ndarray) -> np.ndarray:
            if parents is None:  # a hair inside, so as to be on the right side of a jump
                points = points + 1e-9 * (
                    target.mesh.points[target.mesh.cells[own]].mean(1) - points
                )
            cells = locate(mesh, points)[0] if parents is None else parents[own]
            return values_at(source, flat, cells, reference_points(mesh, cells, points))

        return by_moments(target, sampler).reshape(-1, *values.shape[1:])
    result = np.empty((target.size, flat.shape[1]), values.dtype)
    left = np.arange(target.size)
    if target.mesh._topology is mesh._topology and not (
        element.continuity or target.element.continuity
    ):
        local = local_interpolation(element, target.element)
        for block in blocks(len(mesh.cells)):
            result[target.cell_dofs[:, block]] = np.tensordot(
                local, flat[source.cell_dofs[:, block]], 1
            )
        if not target.element.is_continuous:
            return result.reshape(-1, *values.shape[1:])
        # Where the two are curved to different degrees, a node is not at the same reference point.
        bent = [m._curved.cells for m in (mesh, target.mesh) if m._curved and mesh._curves]
        left = np.unique(target.cell_dofs[:, bent[0]]) if bent else left[:0]
        cells = target.owners[left] if bent else left
    else:
        cells = locate(mesh, target.points)[0] if parents is None else parents[target.owners]
    for order in set(target.element.orders):
        for part in blocks(len(chosen := np.flatnonzero(target.orders[left] == order))):
            dofs, own = left[chosen[part]], cells[chosen[part]]
            basis = tabulate(element, order, reference_points(mesh, own, target.points[dofs]))[0].T
            if order or not element.is_nodal:  # these are elements of an interval
                determinants = mesh._determinants[own]
                basis = basis * np.array(element.pullback(determinants)) / determinants**order
            result[dofs] = np.einsum("bn,bnk->nk", basis, flat[source.cell_dofs[:, own]])
    return result.reshape(-1, *values.shape[1:])


def transferred(
    vectors: np.ndarray,
    source: FunctionSpace,
    target: FunctionSpace,
    parents: np.ndarray | None = None,
) -> np.ndarray:
    """All fields of some functions, from (count, source.size) to (count, target.size)."""
    parts = []
    for old, new in zip(source.fields, target.fields, strict=True):
        values = vectors[:, old.span].T.reshape(old.dofmap.size, -1)
        parts.append(interpolated(values, old.dofmap, new.dofmap, parents).reshape(new.size, -1))
    return np.vstack(parts).T


def cell_squares(
    space: FunctionSpace, vectors: np.ndarray, order: int, radial_power: int
) -> Iterator[tuple[int, slice | np.ndarray, np.ndarray]]:
    """The squared L2 norm of the values or of the gradient, cell by cell.

    In place of the gradient, a vector element has its curl or its divergence.

    It yields a field's number, a block of cells, and an array (count, n_cells).
    """
    mesh = space.mesh
    for number, field in enumerate(space.fields):
        element = field.element
        rule = cell_rule(
            element.cell, 2 * element.cell.lowered(element.degree, order) + radial_power
        )
        basis = table(element, order, rule) if space.dim else np.ones((1, 1, 1))
        values = vectors[:, field.span].reshape(len(vectors), -1, field.count)
        size = max(2**18 // (len(vectors) * field.count * basis[..., 0].size), 1)
        for block in alike_blocks(mesh, size):
            geometry = geometry_at(mesh, block, rule.points)
            own = values[:, field.dofmap.cell_dofs[:, block]]
            weights = rule.weights[:, None] * (abs(geometry.determinant) if space.dim else 1)
            if radial_power:
                radii = geometry.coordinate(0, rule.points)
                weights = weights * 2 * radial_power * np.pi * radii**radial_power
            if element.continuity:
                own = own * np.array(element.pullback(geometry.determinant))[..., None]
            found = np.tensordot(
                basis, own, (2, 1)
            )  # (derivative, point, function, cell, component)
            at = "n" if geometry.is_affine else "qn"
            if element.piola:
                found = _mapped_vector(element.piola, found, order, geometry, at)
            elif order:
                found = np.einsum(f"kqsnc,ka{at}->aqsnc", found, geometry.inverse)
            found = abs(found) if found.dtype.kind == "c" else found
            yield number, block, np.einsum("aqsnc,aqsnc,qn->sn", found, found, weights)


def _mapped_vector(
    kind: str, reference: np.ndarray, order: int, geometry: CellGeometry, at: str
) -> np.ndarray:
    dim = len(geometry.jacobian)
    parts = reference.reshape(dim, -1, *reference.shape[1:])
    values = np.einsum(f"klqsnc,ka{at}->alqsnc", parts, piola(kind, geometry))
    if not order:
        return values[:, 0]
    gradient = np.einsum(f"alqsnc,lb{at}->abqsnc", values, geometry.inverse)
    if kind == "contravariant":
        return np.trace(gradient)[None]
    return np.array([gradient[a, b] - gradient[b, a] for a, b in combinations(range(dim), 2)])
