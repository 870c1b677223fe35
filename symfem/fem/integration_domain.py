"""Sets of cells or facets to integrate over, in blocks that fit in the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import joined
from ..elements.cell import ReferenceCell
from ..elements.gauss import QuadratureRule
from ..elements.quadrature import cell_rule, facet_rule, mapped_degree
from ..linalg.scatter import Scatter
from ..mesh.topology import Facets
from .cell_values import QuadratureValues
from .context import AssemblyContext

_POINTS_PER_BLOCK = 32_768
_ENTRIES_PER_BLOCK = 100_000
_MOST_CELLS_PER_BLOCK = 8192


class Across(NamedTuple):
    """The cells beyond some facets, and their own numbers for each facet and for its vertices."""

    cells: np.ndarray
    facet: int
    vertices: tuple[int, ...]


@lru_cache(maxsize=256)
def _rule_across(
    cell: ReferenceCell, degree: int | str, vertices: tuple[int, ...]
) -> QuadratureRule:
    rule = cell_rule(cell.facet_cell, degree)
    points = cell.facet_cell.barycentric(rule.points) @ cell.vertices[list(vertices)]
    return QuadratureRule(points, rule.weights)


@dataclass(eq=False)
class IntegrationDomain:
    """Some cells (all of them if `cells` is None), or the same facet of each."""

    context: AssemblyContext
    cells: np.ndarray | None = None
    facet: int | None = None
    across: Across | None = None
    _scatters: dict[bytes, Scatter] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """The affine cells come first, so that only the others leave the fast path."""
        self._n_affine = self.count
        if (is_mapped := self.context.space.mesh._is_mapped) is not None:
            beyond = is_mapped[self.across.cells] if self.across else False
            is_mapped = beyond | (is_mapped if self.cells is None else is_mapped[self.cells])
            self._n_affine -= int(is_mapped.sum())
            if 0 < self._n_affine < self.count:
                order = np.argsort(is_mapped, kind="stable")
                self.cells = order if self.cells is None else self.cells[order]
                self.across = self.across and self.across._replace(cells=self.across.cells[order])

    @property
    def count(self) -> int:
        return len(self.context.space.mesh.cells if self.cells is None else self.cells)

    def rule(self, degree: int | str) -> QuadratureRule:
        cell = self.context.space.mesh._topology.cell
        return (
            cell_rule(cell, degree) if self.facet is None else facet_rule(cell, degree, self.facet)
        )

    def blocks(
        self, degree: int | str, entries: int = 1, is_chosen: bool = False
    ) -> Iterator[QuadratureValues]:
        """`entries` is how many numbers will be made for each cell.

        Unless the user chose it, the degree is raised on cells that are not affine.
        """
        mesh, higher = self.context.space.mesh, degree
        if isinstance(degree, int) and not is_chosen:
            higher = mapped_degree(degree, mesh._cell, mesh._degree)
        for first, last, own in (0, self._n_affine, degree), (self._n_affine, self.count, higher):
            if first == last:
                continue
            rule = self.rule(own)
            fitting = min(_POINTS_PER_BLOCK // len(rule.weights), _ENTRIES_PER_BLOCK // entries)
            fewest = min(64, 1 + 40 * _ENTRIES_PER_BLOCK // entries)
            size = min(max(fitting, fewest), _MOST_CELLS_PER_BLOCK)
            for start in range(first, last, size):
                block = slice(start, min(start + size, last))
                cells = block if self.cells is None else self.cells[block]
                is_mapped = bool(self.across) and start >= self._n_affine
                sample = QuadratureValues(self.context, cells, rule, self.facet, is_mapped)
                if self.across:
                    beyond, facet, vertices = self.across
                    theirs = _rule_across(mesh._cell, own, vertices)
                    sample.neighbour = QuadratureValues(
                        self.context, beyond[block], theirs, facet, is_mapped
                    )
                yield sample

    @cached_property
    def dofs(self) -> np.ndarray:
        """Each cell's unknowns, field after field, and then its neighbour's: (n_local, n_cells)."""
        sides = [slice(None) if self.cells is None else self.cells, *(self.across or ())[:1]]
        return joined([f.cell_dofs(cells) for cells in sides for f in self.context.space.fields])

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
