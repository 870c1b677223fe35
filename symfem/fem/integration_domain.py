"""Sets of cells or facets to integrate over, in blocks that fit in the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..base.arrays import joined
from ..elements.quadrature import QuadratureRule, cell_rule, facet_rule
from ..linalg.scatter import Scatter
from ..mesh.topology import Facets
from .cell_values import QuadratureValues
from .context import AssemblyContext

_POINTS_PER_BLOCK = 32_768
_ENTRIES_PER_BLOCK = 100_000
_MOST_CELLS_PER_BLOCK = 8192


@dataclass(eq=False)
class IntegrationDomain:
    """Some cells (all of them if `cells` is None), or the same facet of each."""

    context: AssemblyContext
    cells: np.ndarray | None = None
    opposite: int | None = None
    _scatters: dict[bytes, Scatter] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(self.context.space.mesh.cells if self.cells is None else self.cells)

    def rule(self, degree: int | str) -> QuadratureRule:
        cell = self.context.space.mesh._topology.cell
        return (
            cell_rule(cell, degree)
            if self.opposite is None
            else facet_rule(cell, degree, self.opposite)
        )

    def blocks(
        self, rule: QuadratureRule, entries: int = 1
    ) -> Iterator[tuple[slice, QuadratureValues]]:
        """`entries` is how many numbers will be made for each cell."""
        fitting = min(_POINTS_PER_BLOCK // len(rule.weights), _ENTRIES_PER_BLOCK // entries)
        size = min(max(fitting, 64), _MOST_CELLS_PER_BLOCK)
        for start in range(0, self.count, size):
            block = slice(start, start + size)
            yield (
                block,
                QuadratureValues(
                    self.context,
                    block if self.cells is None else self.cells[block],
                    rule,
                    self.opposite,
                ),
            )

    @cached_property
    def dofs(self) -> np.ndarray:
        """Each cell's unknowns, field after field: (n_local, n_cells)."""
        cells = slice(None) if self.cells is None else self.cells
        return joined([field.cell_dofs(cells) for field in self.context.space.fields])

    def scatter(self, pairs: np.ndarray) -> Scatter:
        """Forms that fill the same entries share what is known of where those go."""
        if (key := pairs.tobytes()) not in self._scatters:
            self._scatters[key] = Scatter(self.dofs, pairs, self.context.space.size)
        return self._scatters[key]


def facet_domains(context: AssemblyContext, facets: Facets) -> list[IntegrationDomain]:
    return [
        IntegrationDomain(context, facets.cells[facets.local == k], int(k))
        for k in np.unique(facets.local)
    ]
