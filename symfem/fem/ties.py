"""Essential conditions that combine values: at nodes, as slip does, or on a vector's trace."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..base.errors import ProblemError
from ..kernels.forms import CompiledCondition, CompiledTie
from ..kernels.kernel import Input
from ..linalg.constraints import Prescribed, Ties
from ..mesh.geometry import CellGeometry, facet_normals, geometry_at, points_at
from ..mesh.topology import Facets
from .boundary import BoundaryMap
from .context import AssemblyContext
from .dofmap import DofMap
from .moments import inverse_piola
from .space import Subspace

# Facets whose normals differ by more than 40 degrees meet in a corner, where both conditions hold.
_CORNER = np.cos(np.radians(40))


class _Points(NamedTuple):
    """Where a tie is evaluated."""

    x: np.ndarray
    cells: np.ndarray
    normals: np.ndarray

    def matrices(self, tie: CompiledTie, context: AssemblyContext) -> np.ndarray:
        """Shape (n_points, n_rows, n_slots)."""
        values = tie.matrix(context.at(self.x, 0.0, self.cells, self.normals))
        columns = [np.broadcast_to(value, len(self.x)) for value in values]
        return np.column_stack(columns).reshape(len(self.x), -1, len(tie.slots))

    def data(self, tie: CompiledTie, context: AssemblyContext, t: float, rate: int) -> np.ndarray:
        """Shape (n_points, n_rows)."""
        lookup = context.at(self.x, t, self.cells, self.normals)
        rows = (row.kernel(rate)(lookup)[0] for row in tie.data)
        return np.column_stack([np.broadcast_to(row, len(self.x)) for row in rows])


def _field_of(tie: CompiledTie, context: AssemblyContext) -> Subspace:
    fields = (context.space.components[slot.component].field for slot in tie.slots)
    first, *others = (field for field in fields if not field.element.is_uniform)
    if any(other.dofmap is not first.dofmap for other in others):
        raise ProblemError(
            f"{tie.text} ties unknowns at their nodes, so they need the same degree."
        )
    return first


def prescribed_traces(
    boundary: BoundaryMap, entries: Iterable[tuple[int, CompiledCondition]]
) -> Iterator[Prescribed]:
    """The tangential or normal moments of vector elements."""
    context, places = boundary.context, boundary.places
    for index, entry in entries:
        if entry.tie and (field := _field_of(entry.tie, context)).element.piola:
            facets = places.facets(boundary.facets(index, entry.tie.slots[0]))
            for facet in np.unique(facets.local).tolist():
                yield _trace(entry.tie, field, context, facets.cells[facets.local == facet], facet)


def _trace(
    tie: CompiledTie, field: Subspace, context: AssemblyContext, cells: np.ndarray, facet: int
) -> Prescribed:
    mesh, element = context.space.mesh, field.element
    local, (reference, functionals) = (
        np.flatnonzero(field.dofmap.levels[:, facet] == 0),
        element.interpolation,
    )
    used = functionals[local].any(axis=(0, 1))
    each, reference = cells.repeat(used.sum()), np.tile(reference[used], (len(cells), 1))
    normals = facet_normals(mesh, Facets(each, np.full(len(each), facet)), reference)
    points = _Points(points_at(mesh, each, reference), each, normals)
    matrices = points.matrices(tie, context)
    is_new = np.append(True, (matrices[1:] != matrices[:-1]).any(axis=(1, 2)))
    inverses = np.linalg.pinv(matrices[is_new], 1e-10)[np.cumsum(is_new) - 1]
    trace = normals[:, :, None] * normals[:, None]
    is_tangential = element.piola == "covariant"
    trace = np.eye(mesh._dim) - trace if is_tangential else trace
    if abs(inverses @ matrices @ trace - trace).max() > 1e-6:
        part, usual = ("tangential", "cross(n, {})") if is_tangential else ("normal", "dot({}, n)")
        raise ProblemError(
            f"{element.family} elements take a condition on the whole {part} part, such as "
            f"{usual.format(field.name)} = 0, and {tie.text} is none."
        )
    back = inverse_piola(element.piola, geometry_at(mesh, each, reference, paired=True))
    maps = -(np.moveaxis(back, 2, 0) @ inverses)
    dofs, first = np.unique(field.dofmap.cell_dofs[local][:, cells], return_index=True)

    def values(t: float, rate: int) -> np.ndarray:
        pulled = (maps @ points.data(tie, context, t, rate)[..., None]).reshape(
            len(cells), -1, mesh._dim
        )
        return np.einsum("ikq,nqk->in", functionals[local][:, :, used], pulled).ravel()[first]

    return Prescribed(field.dofs(dofs, 0), values, tie.moves)


def nodal_ties(
    boundary: BoundaryMap, prescribed: Sequence[Prescribed], classes: np.ndarray | None
) -> Ties | None:
    """At each node the conditions are solved for as many values as they decide. Fixed ones win."""
    context = boundary.context
    by_nodes: dict[DofMap, list[tuple[CompiledTie, Facets]]] = defaultdict(list)
    for index, entry in enumerate(boundary.entries):
        if entry.tie and (field := _field_of(entry.tie, context)).element.is_continuous:
            facets = boundary.places.facets(boundary.facets(index, entry.tie.slots[0]))
            by_nodes[field.dofmap] += [(entry.tie, facets)] * bool(len(facets.cells))
    by_nodes = {dofmap: ties for dofmap, ties in by_nodes.items() if ties}
    if not by_nodes:
        return None
    classes = np.arange(context.space.size) if classes is None else classes
    is_fixed = np.zeros(len(classes), bool)
    for part in prescribed:
        is_fixed[classes[part.dofs]] = True
    parts = [
        _eliminated(context, *item, classes, is_fixed, boundary.forms.rates)
        for item in by_nodes.items()
    ]
    return Ties(
        np.concatenate([part.dofs for part in parts]),
        csr_array(vstack([part.weights for part in parts])),
        lambda t, rate: np.concatenate([part.values(t, rate) for part in parts]),
        any(part.moves for part in parts),
    )


def _eliminated(
    context: AssemblyContext,
    dofmap: DofMap,
    ties: list[tuple[CompiledTie, Facets]],
    classes: np.ndarray,
    is_fixed: np.ndarray,
    rates: Sequence[int],
) -> Ties:
    """By the normal equations of each node. A value with fewer `rates` follows the others."""
    numbers = sorted({slot.component for tie, _ in ties for slot in tie.slots})
    components = [context.space.components[number] for number in numbers]
    nodes, cells, normals, areas = zip(
        *(_on_facets(dofmap, facets) for _, facets in ties), strict=True
    )
    every = np.concatenate(nodes)
    varies = np.array([not c.field.element.is_uniform for c in components])
    own_dofs = (c.field.dofs(every * v, c.number) for c, v in zip(components, varies, strict=True))
    dofs = classes[np.column_stack(list(own_dofs))]
    _, first, owners = np.unique(dofs[:, 0], return_index=True, return_inverse=True)
    smooth = _averaged(owners, np.vstack(normals), np.concatenate(areas))
    dofs, gram, rows = dofs[first], np.zeros(()), []
    for (tie, _), own, part in zip(
        ties, cells, np.split(np.arange(len(every)), np.cumsum([*map(len, nodes)])), strict=False
    ):
        points = _Points(dofmap.points[every[part]], own, smooth[part])
        matrices = points.matrices(tie, context) @ np.equal.outer(
            [s.component for s in tie.slots], numbers
        )
        sizes = np.linalg.norm(matrices, axis=2).max(axis=1)[:, None, None]
        adjoints = matrices.conj().swapaxes(1, 2) / np.where(sizes > 0, sizes, 1) ** 2
        gram = gram + _summed(owners[part], adjoints @ matrices, len(dofs))
        rows.append((tie, points, owners[part], adjoints))
    # Unknowns may differ in their units, but a vector's components are judged together.
    is_kin = np.array([[a.field is b.field for b in components] for a in components])
    floors = np.maximum(1e-12 * np.einsum("nkk->nk", gram).real @ is_kin, 1e-28)
    preference = varies * ~is_fixed[dofs] * np.array([1e-4 ** rates[k] for k in numbers])
    is_tied = _pivots(gram, preference, floors)
    both = is_tied[:, :, None] & is_tied[:, None]
    inverse = -np.linalg.inv(np.where(both, gram, np.eye(len(numbers)))) * both
    weights = (inverse @ gram * ~is_tied[:, None])[is_tied]
    columns = dofs[np.nonzero(is_tied)[0]]
    starts = np.arange(len(weights) + 1) * len(numbers)
    matrix = csr_array((weights.ravel(), columns.ravel(), starts), (len(weights), len(classes)))

    def values(t: float, rate: int) -> np.ndarray:
        loads = (
            _summed(at, adjoints @ points.data(tie, context, t, rate)[..., None], len(dofs))
            for tie, points, at, adjoints in rows
        )
        return (inverse @ sum(loads))[..., 0][is_tied]

    return Ties(dofs[is_tied], matrix, values, any(tie.moves for tie, _ in ties))


def _summed(owners: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    total = np.zeros((count, *values.shape[1:]), values.dtype)
    np.add.at(total, owners, values)
    return total


def _on_facets(dofmap: DofMap, facets: Facets) -> tuple[np.ndarray, ...]:
    """For each node of each facet: its number, the cell, the normal there, and the facet's area."""
    mesh, is_value = dofmap.mesh, np.array(dofmap.element.orders) == 0
    local = np.array([np.flatnonzero((level == 0) & is_value) for level in dofmap.levels.T])[
        facets.local
    ]
    each = Facets(*(part.repeat(local.shape[1]) for part in facets))
    gradients = CellGeometry(mesh, each.cells).gradients[each.local, :, np.arange(local.size)]
    areas = abs(mesh._determinants[each.cells]) * np.linalg.norm(gradients, axis=1)
    normals = facet_normals(mesh, each, dofmap.reference[local.ravel()])
    return dofmap.cell_dofs[local.ravel(), each.cells], each.cells, normals, areas


def _averaged(owners: np.ndarray, normals: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """One normal for the facets that meet smoothly at a node. By area, so that nothing leaks."""
    result, left = normals.copy(), np.arange(len(owners))
    while len(left):
        _, first, groups = np.unique(owners[left], return_index=True, return_inverse=True)
        is_near = (normals[left] * normals[left[first]][groups]).sum(axis=1) > _CORNER
        own, groups = left[is_near], groups[is_near]
        means = _summed(groups, normals[own] * areas[own, None], len(first))[groups]
        result[own], left = means / np.linalg.norm(means, axis=1, keepdims=True), left[~is_near]
    return result


def has_smoothed_normals(boundary: BoundaryMap) -> bool:
    """Whether a condition with the normal stands on a curve, or on facets that stand for one."""
    hats = boundary.context.space.nodes_of_degree(1)
    for index, entry in enumerate(boundary.entries):
        if entry.tie and any(
            needed.kind == "n" for needed in entry.tie.matrix.inputs if isinstance(needed, Input)
        ):
            facets = boundary.places.facets(boundary.facets(index, entry.tie.slots[0]))
            nodes, _, normals, areas = _on_facets(hats, facets)
            if not np.allclose(_averaged(nodes, normals, areas), normals, 0, 1e-10):
                return True
    return False


def _pivots(gram: np.ndarray, weights: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """Which values of each node a pivoted Cholesky factorisation takes; none of weight 0."""
    gram, taken, nodes = gram.copy(), np.zeros(weights.shape, bool), np.arange(len(gram))
    for _ in range(gram.shape[1]):
        diagonal = np.einsum("nkk->nk", gram).real * ((weights > 0) & ~taken)
        k = (diagonal * weights * (diagonal > floors)).argmax(axis=1)
        is_clear = diagonal[nodes, k] > floors[nodes, k]
        taken[nodes[is_clear], k[is_clear]] = True
        scales = np.where(is_clear, diagonal[nodes, k], np.inf)[:, None, None]
        gram -= gram[nodes, :, k][:, :, None] * gram[nodes, k][:, None] / scales
    return taken
