"""Whether a stationary point of an energy is a minimum."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from ..base.errors import SolveError, warn
from ..linalg.matrices import probe
from ..linalg.nullspace import ConstrainedSolver
from ..linalg.system import DiscreteSystem

_LARGEST_FACTORISED = {0: 10**6, 1: 10**6, 2: 60_000, 3: 6000}


def check_minimum(
    discrete: DiscreteSystem, values: np.ndarray, solver: ConstrainedSolver | None
) -> None:
    """With a multiplier the point is a saddle by design, and nothing is said."""
    kept = discrete.constraints.kept
    if solver is None or not len(kept):
        return
    is_small = len(kept) <= _LARGEST_FACTORISED[discrete.dim]
    tangent = solver.linear.matrix
    if is_small and not discrete.is_linear and not solver.null:
        tangent = discrete.constraints.reduce(discrete.matrix(0, (values,), 0.0))
    diagonal = tangent.diagonal()
    fields = [diagonal[(kept >= span.start) & (kept < span.stop)] for span in discrete.blocks.spans]
    if len(fields) > 1 and any((own <= 0).all() for own in fields):
        return
    shifted = csr_array(tangent + diags_array(1e-12 * diagonal))
    if (diagonal < 0).any() or (
        _has_negative_pivot(shifted) if is_small else _falls(shifted, solver)
    ):
        warn(
            "not-minimal",
            "The energy is stationary here, but not least: some change lowers it, as beyond "
            "buckling. Give a guess that is bent the way you expect, or a small load that does so.",
        )


def _has_negative_pivot(matrix: csr_array) -> bool:
    from scipy.sparse.linalg import splu

    with suppress(RuntimeError):
        factors = splu(csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return bool((factors.U.diagonal() < 0).any() and (factors.perm_r == factors.perm_c).all())
    return False


def _falls(matrix: csr_array, solver: ConstrainedSolver) -> bool:
    """Rayleigh-Ritz on a few inverse iterates, which sees only the eigenvalues nearest 0.

    Conjugate gradients would have broken down on one that is negative.
    """
    if solver.linear.method.startswith("CG"):
        return False
    basis, diagonal = [probe(matrix.shape[0])], matrix.diagonal()
    with suppress(SolveError):
        for _ in range(10):
            image = solver.solve(diagonal * basis[-1], 1e-6)
            basis = list(np.linalg.qr(np.column_stack([*basis, image]))[0].T)
    space = np.column_stack(basis)
    return bool(np.linalg.eigvalsh(space.T @ (matrix @ space))[0] < 0)
