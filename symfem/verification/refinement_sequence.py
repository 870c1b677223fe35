"""Sequences of uniformly refined meshes, within a budget of degrees of freedom."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, takewhile
from math import ceil, factorial, lcm, prod
from typing import Generic, NamedTuple, TypeVar

from ..mesh.mesh import Mesh
from ..mesh.shape import Shape

LevelType = TypeVar("LevelType")


class Level(NamedTuple):
    cells: int | tuple[int, ...] | None
    refine: int = 0


@dataclass(frozen=True)
class RefinementSequence(Generic[LevelType]):
    """Meshes or step counts, coarsest first. The first `n_required` are always run."""

    levels: Sequence[LevelType]
    n_required: int


# By dimension, in nodes along a side: where to start, and where rates can first be trusted.
_COARSEST = {1: 8, 2: 4, 3: 2}
_FINE_ENOUGH = {1: 128, 2: 32, 3: 12}
# The most unknowns of a run; one in time gets a quarter of them.
_OWN_BUDGET = {1: 20_000, 2: 140_000, 3: 60_000}
_EXTERNAL_BUDGET = {1: 2100, 2: 20_000, 3: 20_000}


def mesh_size(mesh: Mesh) -> float:
    """The mesh size h, from the mean cell volume. On a grid it is the side of a box."""
    mean = abs(mesh._determinants).mean()
    return float(mean ** (1 / mesh._dim))


def cells_text(level: Level, mesh: Mesh, domain: Shape | Mesh) -> str:
    """The number of cells: by axis for a grid, as in 8x8, and in all for any other mesh."""
    if not (isinstance(domain, Shape) and domain._sides and level.cells):
        return str(len(mesh.cells))
    counts = level.cells if isinstance(level.cells, tuple) else (level.cells,) * mesh._dim
    return "x".join(str(cells * 2**level.refine) for cells in counts)


@dataclass(frozen=True)
class Meshes:
    """`multiples` keep a grid's facets on the discontinuities of the problem."""

    domain: Shape | Mesh
    multiples: tuple[int, ...]
    degree: int
    components: int

    def sequence(self, start: Level, in_time: bool, is_external: bool) -> RefinementSequence[Level]:
        """From `start`, whose cells may be left to us."""
        dim = self.domain._dim
        budget = (_EXTERNAL_BUDGET if is_external else _OWN_BUDGET)[dim] // 4**in_time
        enough = _FINE_ENOUGH[dim] // (2 if dim == 1 and (in_time or self.degree > 2) else 1)
        finer = self._levels(start)
        levels = [next(finer), next(finer)]
        # A third run may go over the budget, since two give just one rate.
        if self._unknowns(third := next(finer)) <= 16 * budget:
            levels += [third, *takewhile(lambda level: self._unknowns(level) <= budget, finer)]
        coarse = sum(self._nodes(level) < enough**dim for level in levels)
        return RefinementSequence(levels, min(max(coarse + 1, 3), len(levels)))

    def _levels(self, start: Level) -> Iterator[Level]:
        domain, cells = self.domain, start.cells
        if isinstance(domain, Mesh):
            return (Level(None, start.refine + k) for k in count())
        if not domain._has_nested_meshes:
            return (Level(cells or 3, start.refine + k) for k in count())
        # Halving the cells of a box makes eight times the work, so it gets steps between.
        factors = (
            (m * 2**k // 2 for k in count() for m in ((2, 3) if k else (2,)))
            if domain._dim == 3 and not cells
            else (2**k for k in count())
        )
        return (Level(_times(cells or self._coarsest(), f), start.refine) for f in factors)

    def _coarsest(self) -> int | tuple[int, ...]:
        assert isinstance(self.domain, Shape)
        dim, has_sides = self.domain._dim, self.domain._sides
        wanted = max(_COARSEST[dim] // self.degree, 2 if dim < 3 else 1) if has_sides else 4
        # One count for all axes is what other solvers expect.
        common = lcm(*self.multiples)
        multiples = self.multiples if common > max(self.multiples) and common > 12 else (common,)
        counts = tuple(multiple * ceil(wanted / multiple) for multiple in multiples)
        return counts if len(counts) > 1 else counts[0]

    def _nodes(self, level: Level) -> float:
        dim, cells = self.domain._dim, level.cells
        if isinstance(self.domain, Mesh):
            boxes = len(self.domain.cells) * self.domain._cell.volume
        elif not self.domain._has_nested_meshes:
            boxes = _cell_count(self.domain, cells or 1) / factorial(dim)
        else:
            boxes = prod(cells) if isinstance(cells, tuple) else (cells or 1) ** dim
        return boxes * (self.degree * 2**level.refine) ** dim

    def _unknowns(self, level: Level) -> float:
        return self.components * self._nodes(level)


@lru_cache(maxsize=8)
def _cell_count(shape: Shape, cells: int) -> int:
    return len(shape.mesh(cells).cells)


def _times(cells: int | tuple[int, ...], factor: int) -> int | tuple[int, ...]:
    return tuple(factor * each for each in cells) if isinstance(cells, tuple) else factor * cells
