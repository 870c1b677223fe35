"""What a discretisation tells the linear solvers about its matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .fronts import Analysis


class AuxiliarySpace(NamedTuple):
    """Functions that multigrid can deal with, and their own first coarse level if one is known."""

    embedding: csr_array
    prolongation: csr_array | None


class Border(NamedTuple):
    """The last `width` rows and columns are full. The `core` may leave some of `motions` free."""

    width: int
    core: Structure
    motions: Callable[[], np.ndarray]


@dataclass(frozen=True)
class Structure:
    """What is known of where a matrix comes from. It affects the speed, never the answer."""

    dim: int = 0
    """Of the mesh; 0 without one."""
    components: int = 1
    """Of the single unknown; 0 if there are several, or multigrid does not suit it."""
    prolongation: Callable[[], csr_array] | None = None
    """From the free unknowns of the P1 subspace to the matrix's, if the degree is above 1."""
    near_null: Callable[[], np.ndarray] | None = None
    """A vector unknown's rigid motions (n, k), on the P1 subspace if there is a prolongation."""
    symmetric: bool = False
    """Whether the formulas prove that, so that the entries need no examination."""
    blocks: tuple[tuple[slice, Structure], ...] = ()
    """If there are several unknowns: the rows of each, and its own structure."""
    analysis: Callable[[], Analysis] | None = None
    """For a multifrontal factorisation. It is made once, and serves every matrix on the space."""
    layers: Callable[[], np.ndarray] | None = None
    """About how many layers of nodes the mesh has along each axis."""
    auxiliary: Callable[[], list[AuxiliarySpace]] | None = None
    """Of edge elements: nodal spaces that hold what a smoother leaves, the gradients first."""

    border: Border | None = None

    @property
    def spans(self) -> list[slice]:
        return [span for span, _ in self.blocks]
