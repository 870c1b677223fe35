"""Preconditioners: the diagonal, multigrid, and blocks of those for several unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .factors import Operator
from .matrices import entry_rows
from .multigrid import Multigrid
from .scaling import scaled
from .structure import Structure
from .traits import Traits

_SCHUR_SHARE = 0.5


class Preconditioner(NamedTuple):
    name: str
    apply: Operator
    definite: bool


def jacobi(traits: Traits) -> Preconditioner:
    weights = 1 / traits.diagonal
    return Preconditioner("Jacobi", lambda residual: weights * residual, True)


def multigrid(traits: Traits, structure: Structure) -> Preconditioner:
    phase, matrix = traits.phase, traits.essential
    positive = matrix if phase == 1 and matrix.dtype.kind == "f" else (matrix / phase).real
    prolongation = structure.prolongation() if structure.prolongation else None
    near_null = None
    if structure.near_null and _couples_components(matrix, structure.components):
        near_null = structure.near_null()
    cycle = Multigrid(positive, structure.dim, prolongation, near_null, traits.symmetric)
    apply = cycle if phase == 1 else lambda residual: cycle(residual) / phase
    return Preconditioner("multigrid", apply, traits.symmetric)


def _couples_components(matrix: csr_array, count: int) -> bool:
    """A vector Laplacian does not, and is then so many scalar problems."""
    rows = np.arange(0, matrix.shape[0], 101)
    sample = matrix[rows]
    return bool(((sample.indices - rows[entry_rows(sample)]) % count).any())


class BlockTriangular:
    """Block Gauss-Seidel, with multigrid for each elliptic unknown.

    Multipliers come first, each by an approximation to its Schur complement.
    """

    def __init__(self, matrix: csr_array, structure: Structure) -> None:
        blocks = [(span, own) for span, own in structure.blocks if span.stop > span.start]
        self._traits = [Traits(matrix[span, span], False) for span, _ in blocks]
        self._matrix, self._blocks = matrix, blocks
        self.has_constraints = any(traits.is_constraint for traits in self._traits)

    @property
    def elliptic(self) -> list[Traits]:
        return [traits for traits in self._traits if not traits.is_constraint]

    def build(self) -> Preconditioner:
        matrix, size = self._matrix, self._matrix.shape[0]
        pairs = sorted(
            zip(self._traits, self._blocks, strict=True), key=lambda p: -p[0].is_constraint
        )
        weights = np.zeros(size, matrix.dtype)
        for traits, (span, _) in pairs:
            weights[span] = 0 if traits.is_constraint else 1 / traits.diagonal
        steps = []
        for traits, (span, own) in pairs:
            is_last, columns = span == pairs[-1][1][0], None
            if not is_last:
                columns = csr_array(matrix[:, span])
            if traits.is_constraint:
                assert columns is not None
                apply = _schur_inverse(
                    matrix[span], weights, columns, traits, self._mass_share(), own
                )
            else:
                apply = multigrid(traits, own).apply
            steps.append((span, apply, columns))

        def sweep(residual: np.ndarray) -> np.ndarray:
            result = np.empty_like(residual)
            for span, apply, columns in steps:
                result[span] = apply(residual[span])
                residual = residual if columns is None else residual - columns @ result[span]
            return result

        return Preconditioner("block multigrid", sweep, False)

    def _mass_share(self) -> float:
        """Of the elliptic blocks' diagonal, as in a short time step."""
        return float(np.clip(max(traits.row_sum for traits in self.elliptic), 0, 1))


def _schur_inverse(
    rows: csr_array,
    weights: np.ndarray,
    columns: csr_array,
    own: Traits,
    mass_share: float,
    structure: Structure,
) -> Operator:
    """After Cahouet and Chabard, from the matrix alone, with S = C - B diag(A)⁻¹ Bᵀ.

    The diagonal of S stands for the pressure's mass over the viscosity. Where A holds a mass too,
    S itself is the Laplacian that goes with that. A level that one pinned unknown holds is all but
    free, and gets a correction of its own.
    """
    weighted = scaled(columns, weights, np.ones(columns.shape[1])).copy()
    diagonal = -np.ravel(rows.multiply(weighted.T).sum(axis=1))
    ones = np.ones(len(diagonal))
    level = own.diagonal.sum() - (rows @ (weighted @ ones)).sum()
    laplacian: Operator | None = None
    if mass_share > 1e-3:
        whole = Traits(csr_array(own.matrix - rows @ weighted), False)
        laplacian = multigrid(whole, Structure(structure.dim)).apply if whole.phase else None

    def apply(residual: np.ndarray) -> np.ndarray:
        result = _SCHUR_SHARE * residual / diagonal + residual.sum() / level
        return (1 - mass_share) * result + mass_share * laplacian(residual) if laplacian else result

    return apply
