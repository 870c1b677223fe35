"""Finding the degrees of freedom that Dirichlet conditions fix, and their values."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..kernels.forms import FixedValue
from ..kernels.kernel import Slot
from ..linalg.constraints import Constraints, Prescribed
from .boundary import BoundaryMap
from .context import AssemblyContext
from .dofmap import DofMap
from .periodic import periodic_classes
from .ties import nodal_ties, prescribed_traces


def constraints_of(
    context: AssemblyContext, boundary: BoundaryMap | None, dtype: type
) -> Constraints:
    if boundary is None:
        return Constraints(context.space.size, dtype)
    # They overwrite one another: "rest" comes first, and then all as they were listed.
    entries = sorted(enumerate(boundary.entries), key=lambda pair: not pair[1].place.is_rest)
    prescribed, taken = [], np.zeros(0, int)
    for index, value in reversed([(k, value) for k, entry in entries for value in entry.fixed]):
        field, component = context.space.components[value.slot.component]
        nodes, cells = _nodes(boundary, index, field.dofmap, value.slot)
        # A value is not asked for where a later one wins: it may well be undefined at that corner.
        wins = ~np.isin(dofs := field.dofs(nodes, component), taken)
        points = field.dofmap.points_in(nodes[wins], cells[wins])
        values = partial(_values, context, value, points, cells[wins])
        prescribed.append(Prescribed(dofs[wins], values, value.moves))
        taken = np.concatenate([taken, dofs])
    for slot in boundary.forms.on_axis if len(boundary.axis) else ():
        field, component = context.space.components[slot.component]
        if field.element.is_continuous:
            nodes = field.dofmap.on_facets(boundary.places.facets(boundary.axis))[0]
            prescribed.insert(
                0, Prescribed(field.dofs(nodes, component), lambda t, rate: 0.0, False)
            )
    prescribed = [*prescribed_traces(boundary, entries), *prescribed[::-1]]
    if context.places.compiled.within:
        prescribed.append(
            Prescribed(np.flatnonzero(context.is_outside), lambda t, rate: 0.0, False)
        )
    classes = periodic_classes(boundary)
    return Constraints(
        context.space.size, dtype, prescribed, classes, nodal_ties(boundary, prescribed, classes)
    )


def fixed_nodes(boundary: BoundaryMap, index: int, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
    """The points at which an entry fixes a slot, and a cell for each."""
    dofmap = boundary.context.space.components[slot.component].field.dofmap
    nodes, cells = _nodes(boundary, index, dofmap, slot)
    return dofmap.points_in(nodes, cells), cells


def fixed_dofs(boundary: BoundaryMap, index: int, slot: Slot) -> np.ndarray:
    field, component = boundary.context.space.components[slot.component]
    return field.dofs(_nodes(boundary, index, field.dofmap, slot)[0], component)


def _nodes(
    boundary: BoundaryMap, index: int, dofmap: DofMap, slot: Slot
) -> tuple[np.ndarray, np.ndarray]:
    """Those at which an entry fixes a slot, and a cell for each."""
    order, vertices = len(slot.axes), boundary.selections[index].vertices
    if not len(vertices):
        return dofmap.on_facets(boundary.places.facets(boundary.facets(index, slot)), order)
    at_vertex = (dofmap.points[:, None] == dofmap.mesh.points[vertices]).all(axis=2).any(axis=1)
    chosen = np.flatnonzero(at_vertex & (dofmap.orders == order))
    return chosen, dofmap.owners[chosen]


def _values(
    context: AssemblyContext, value: FixedValue, x: np.ndarray, cells: Any, t: float, rate: int
) -> Any:
    return value.kernel(rate)(context.at(x, t, cells))[0]
