"""Facts about a matrix that decide how to solve with it, each found when first asked for."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .matrices import EPSILON, is_symmetric, magnitudes, probe, pruned
from .scaling import equilibrate


class Traits:
    def __init__(self, matrix: csr_array, is_proven_symmetric: bool) -> None:
        self.matrix, self._is_proven_symmetric = matrix, is_proven_symmetric

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal()

    @cached_property
    def essential(self) -> csr_array:
        """Without what rounding left of terms that cancel, as half of them do on a grid."""
        return pruned(self.matrix, self.diagonal, 4 * EPSILON)

    @cached_property
    def symmetric(self) -> bool:
        if self.matrix.dtype.kind == "c":
            return False
        return self._is_proven_symmetric or is_symmetric(self.matrix)

    @cached_property
    def phase(self) -> complex | None:
        """The unit number that, divided out, leaves the diagonal's real part positive, if any."""
        phase = np.sign(np.sign(self.diagonal).sum())
        return phase if ((self.diagonal * np.conj(phase)).real > 0).all() else None

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        if self.symmetric and self.phase is not None:
            scale = 1 / np.sqrt(np.abs(self.diagonal))
            return scale, scale
        return equilibrate(magnitudes(self.matrix))

    @cached_property
    def is_nearly_symmetric(self) -> bool:
        """Complex symmetric too, or a saddle point, whose signs may be all that is in the way."""
        return self.symmetric or not self.diagonal.all() or is_symmetric(self.matrix)

    @cached_property
    def is_constraint(self) -> bool:
        """Whether it is the zero block of a multiplier, but for a few pinned unknowns."""
        return int(np.count_nonzero(self.diagonal)) <= min(50, len(self.diagonal) // 2)

    @cached_property
    def skewness(self) -> float:
        """The antisymmetric part beside the diagonal: about the cell Péclet number."""
        vector = probe(len(self.diagonal))
        gaps = 0 if self.symmetric else self.matrix @ vector - self.matrix.T @ vector
        return float(np.mean(abs(gaps / self.diagonal)))

    def waves(self, dim: int) -> float:
        """About (kL)² for an operator -Δ - k², from the sum of a typical row."""
        return -self.row_sum * 2 * dim * len(self.diagonal) ** (2 / dim)

    @cached_property
    def row_sum(self) -> float:
        """Beside the diagonal, away from fixed values. A mass adds to it; derivatives do not."""
        shares = (self.matrix @ np.ones(len(self.diagonal)) / self.diagonal).real
        shares = shares[:: len(shares) // 2000 | 1]
        return float(shares[np.argsort(abs(shares))[len(shares) // 3]])
