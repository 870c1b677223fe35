"""`Field`: a given value for each cell or each vertex of a mesh."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import ProblemError
from ..elements.families import Lagrange
from ..elements.mixed import FieldElement, MixedElement
from ..elements.moments import Discontinuous
from ..fem.space import FunctionSpace
from ..mesh.mesh import Mesh


class Field:
    """One number or vector for each cell, or for each vertex with linear values between them."""

    def __init__(self, mesh: Mesh, values: ArrayLike) -> None:
        if not isinstance(mesh, Mesh):
            raise ProblemError("A Field lies on a Mesh. A shape gives one with .mesh(cells).")
        array, counts = np.array(values), (len(mesh.cells), len(mesh.points))
        if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
            raise ProblemError("The values of a Field are finite numbers.")
        if not array.ndim or len(array) not in counts or array.shape[1:] not in ((), (mesh._dim,)):
            raise ProblemError(
                f"A Field has a number or a vector for each of the {counts[0]:,} cells or the "
                f"{counts[1]:,} vertices, not values of shape {array.shape}."
            )
        if counts[0] == counts[1]:
            raise ProblemError(
                "This mesh has as many cells as vertices, so the values could belong to either. "
                "Add or split a cell, or give a Python function."
            )
        self._by_cell, rank = len(array) == counts[0], int(array.ndim > 1)
        element = Discontinuous(mesh._cell, 0) if self._by_cell else Lagrange(mesh._cell, 1)
        layout = MixedElement((FieldElement("field", element, mesh._dim**rank, rank),))
        self._space = FunctionSpace(mesh, layout)
        dofs = self._space.fields[0].dofmap.cell_dofs
        own = np.empty(array.shape, np.result_type(array, float))
        own[dofs] = array if self._by_cell else array[self._space.mesh._topology.columns]
        self._vector = own.ravel()

    def __repr__(self) -> str:
        count = self._space.fields[0].dofmap.size
        return f"<Field on {count:,} {'cells' if self._by_cell else 'vertices'}>"
