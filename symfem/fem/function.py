"""A finite element function: a space, and the values of its degrees of freedom."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import blocks
from ..base.trajectory import State
from ..elements.quadrature import cell_rule
from ..elements.tabulation import table, tabulate
from ..kernels.kernel import Kernel
from ..mesh.geometry import alike_blocks, geometry_at, reference_points
from ..mesh.locate import locate
from .cell_values import PointValues
from .context import AssemblyContext
from .dofmap import DofMap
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
        return interpolated(self.state[0][own.span], own.field.dofmap, onto.field.dofmap)


def point_values(
    context: AssemblyContext, points: np.ndarray, located: tuple[np.ndarray, ...] | None = None
) -> list[PointValues]:
    """In blocks. `located` gives each point's cell and reference coordinates, if they are known."""
    cells, reference = located or locate(context.space.mesh, points)
    return [PointValues(context, cells[b], reference[b], points[b]) for b in blocks(len(cells))]


def interpolated(
    values: np.ndarray, source: DofMap, target: DofMap, parents: np.ndarray | None = None
) -> np.ndarray:
    """From (source.size, ...) to (target.size, ...).

    If the target's mesh is a refinement, `parents` gives the source's cell for each of its own.
    """
    element, mesh, flat = source.element, source.mesh, values.reshape(len(values), -1)
    if not mesh._dim or (target.mesh is mesh and target.element == element):
        return values
    result = np.empty((target.size, flat.shape[1]), values.dtype)
    left = np.arange(target.size)
    if target.mesh._topology is mesh._topology and element.is_nodal and target.element.is_nodal:
        local = tabulate(element, 0, target.reference)[0]
        for block in blocks(len(mesh.cells)):
            result[target.cell_dofs[:, block]] = np.tensordot(
                local, flat[source.cell_dofs[:, block]], 1
            )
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
            if not element.is_nodal:
                own = own * np.array(element.pullback(geometry.determinant))[..., None]
            found = np.tensordot(
                basis, own, (2, 1)
            )  # (derivative, point, function, cell, component)
            if order:
                at = "n" if geometry.is_affine else "qn"
                found = np.einsum(f"kqsnc,ka{at}->aqsnc", found, geometry.inverse)
            found = abs(found) if found.dtype.kind == "c" else found
            yield number, block, np.einsum("aqsnc,aqsnc,qn->sn", found, found, weights)
