"""The gradients within Nédélec's spaces, for the gauge and for multigrid."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from ..base.errors import ProblemError, warn
from ..elements.families import Lagrange
from ..linalg.gauge import Gauge
from ..linalg.structure import AuxiliarySpace
from ..mesh.geometry import CellGeometry
from .discrete_problem import DiscreteProblem
from .dofmap import DofMap, build_dofmap
from .moments import local_interpolation, shared_rows
from .periodic import periodic_nodes
from .space import Subspace

# Of a source, the share that is a gradient. The facets of a curved coil make some of that.
_DOUBTFUL, _IMPOSSIBLE = 0.02, 0.2


def discrete_gradient(field: Subspace) -> tuple[csr_array, DofMap]:
    """From the Lagrange functions of the same degree into Nédélec's, and the former's numbers."""
    element = field.element
    scalars = build_dofmap(field.dofmap.mesh, Lagrange(element.cell, element.degree))
    local = local_interpolation(scalars.element, element, 1)
    local[abs(local) < 1e-11] = 0
    return shared_rows(field.dofmap, scalars, local), scalars


def nodal_spaces(field: Subspace, kept: np.ndarray) -> list[AuxiliarySpace]:
    """Hiptmair and Xu's: the gradients, and each component of the piecewise linear vectors."""
    mesh, (points, functionals) = field.dofmap.mesh, field.element.interpolation
    (gradient, scalars), is_held = discrete_gradient(field), np.ones(field.size)
    is_held[kept] = 0
    free = np.flatnonzero(abs(gradient).T @ is_held == 0)
    vertices = free[free < len(mesh.points)]
    linear = (
        csr_array(scalars.linear_functions()[free][:, vertices])
        if scalars.element.degree > 1
        else None
    )
    spaces = [AuxiliarySpace(csr_array(gradient[kept][:, free]), linear)]
    hats = build_dofmap(mesh, Lagrange(mesh._cell, 1))
    moments = functionals @ mesh._cell.barycentric(points)
    for row in CellGeometry(mesh, slice(None)).jacobian:
        matrix = shared_rows(field.dofmap, hats, np.einsum("ikv,kn->ivn", moments, row))[kept]
        spaces.append(AuxiliarySpace(csr_array(matrix[:, np.unique(matrix.indices)]), None))
    return spaces


def gradients_of(discrete: DiscreteProblem) -> tuple[csr_array, csr_array] | None:
    """Of every potential: its rows for the kept unknowns, and for the fixed ones."""
    parts, constraints = [], discrete.constraints
    for field in (f for f in discrete.space.fields if f.element.piola == "covariant"):
        assert discrete.boundary is not None
        gradient, scalars = discrete_gradient(field)
        if (classes := periodic_nodes(discrete.boundary, scalars)) is not None:
            columns = np.unique(classes, return_inverse=True)[1]
            gradient = gradient @ csr_array(
                (np.ones(len(classes)), (np.arange(len(classes)), columns))
            )
        parts.append(csr_array(eye_array(discrete.size, field.size, k=-field.offset) @ gradient))
    if not parts:
        return None
    whole = csr_array(hstack(parts))
    return whole[constraints.kept], whole[constraints.fixed]


def check_divergence(
    discrete: DiscreteProblem, gauge: Gauge, values: np.ndarray, until: float = 0.0
) -> None:
    """Where nothing fixes the gauge, only a source without divergence has a solution.

    A term such as the motional `cross(v, curl(A))` is part of the source, and known at the end.
    """
    restrict, force = discrete.constraints.restrict, discrete.force((values,), until)
    terms, motional = gauge.norms(restrict(force - discrete.data((), until)))
    times = until * np.array([0.03, 0.23, 0.47, 0.71, 1]) if until else [until]
    wholes, gaps = zip(*(gauge.norms(restrict(discrete.data((), t))) for t in times), strict=True)
    gap = gauge.norms(restrict(force))[1] if motional > 1e-6 * terms else max(gaps)
    share = gap / max(wholes) if max(wholes) else 0.0
    message = (
        "Nothing fixes the gauge, so the source must have no divergence, and must not cross a side "
        f"where the field is free. But about {share:.0%} of it is a gradient"
    )
    if share > _IMPOSSIBLE:
        raise ProblemError(f"There is no solution. {message}. Close the path of the current.")
    if share > _DOUBTFUL:
        warn("mean-chosen", f"{message} on this mesh, and that part was left out.")
