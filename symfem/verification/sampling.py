"""Evaluating formulas at sample points of a problem's domain and time span."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..base.places import Claim
from ..elements.mixed import MixedElement
from ..fem.context import AssemblyContext
from ..fem.outlines import Partitions
from ..fem.places import Places
from ..fem.space import FunctionSpace
from ..forms.operator_structure import conditions_by_slot
from ..kernels.forms import compile_places
from ..kernels.kernel import Kernel, Lookup, parameter_values
from ..language.operators import Delta, Total
from ..language.strong_form import StrongForm
from ..mesh.curving import on_true_facets
from ..mesh.geometry import point_text
from ..mesh.mesh import Mesh

Formulas = Sequence[sympy.Basic]
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Points:
    """`x` and `normal` are (n, dim). `cells`, which hold the points, and `t` are (n,)."""

    x: np.ndarray
    cells: np.ndarray
    t: np.ndarray
    normal: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: Any) -> Points:
        return Points(self.x[chosen], self.cells[chosen], self.t[chosen], self.normal[chosen])

    def where(self, index: Any = 0) -> str:
        if not self.x.shape[1]:
            return f"at t = {self.t[index]:.6g}"
        return f"at {point_text(np.round(self.x[index], 6) + 0.0)}"


def spread_times(count: int, until: float) -> np.ndarray:
    """The golden-ratio low-discrepancy sequence on (0, until)."""
    return until * ((np.arange(1, count + 1) * _GOLDEN) % 1)


def some_of(items: np.ndarray, count: int) -> np.ndarray:
    if len(items) <= count:
        return items
    return items[np.sort(np.random.default_rng(0).choice(len(items), count, replace=False))]


def rms(values: np.ndarray, axis: int | None = None) -> Any:
    """The root mean square of the finite values; scaled first, so that no square overflows."""
    sizes = np.where(np.isfinite(values), abs(values), 0.0)
    if not sizes.size:
        return 0.0
    largest = np.maximum(sizes.max(axis=axis, keepdims=True), 1e-300)
    return np.squeeze(largest, axis) * np.sqrt(((sizes / largest) ** 2).mean(axis=axis))


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples a problem's formulas, on a mesh that need only resolve its regions and sides."""

    strong: StrongForm
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    maybe_mesh: Mesh | None

    @property
    def mesh(self) -> Mesh:
        assert self.maybe_mesh is not None
        return self.maybe_mesh

    @property
    def dim(self) -> int:
        return self.strong.frame.dim

    @cached_property
    def context(self) -> AssemblyContext:
        space = FunctionSpace(self.maybe_mesh, MixedElement(()))
        return AssemblyContext(space, parameter_values(self.numbers), compile_places(self.strong))

    @property
    def places(self) -> Places:
        return self.context.places

    def inside(self, count: int, until: float) -> Points:
        """About so many points, all over the domain. Their normal is a slanted unit vector."""
        if not self.dim:
            nowhere = np.zeros((count, 0))
            return Points(nowhere, np.zeros(count, int), spread_times(count, until), nowhere)
        cells = np.resize(some_of(np.arange(len(self.mesh.cells)), count), count)
        weights = np.random.default_rng(1).dirichlet(np.ones(self.mesh.cells.shape[1]), count)
        x = np.einsum("nk,nkd->nd", weights, self.mesh.points[self.mesh.cells[cells]])
        slant = np.arange(self.dim) + 3.0
        normal = np.broadcast_to(slant / np.linalg.norm(slant), x.shape)
        return Points(x, cells, spread_times(count, until), normal)

    def on_facets(self, facets: np.ndarray, until: float, at_vertices: bool = False) -> Points:
        """Some hundred points, on facets that are numbered as by `Places`."""
        chosen = np.resize(some_of(facets, 200), 200 if len(facets) else 0)
        draw, owners = np.random.default_rng(2), self.places.facets(chosen)
        count = self.mesh._cell.facet_cell.n_vertices
        weights = draw.dirichlet(np.ones(count), len(chosen))
        if at_vertices:
            weights = np.eye(count)[weights.argmax(axis=1)]
        x, normal = on_true_facets(self.mesh, owners, weights)
        return Points(x, owners.cells, spread_times(len(chosen), until), normal)

    @cached_property
    def axis(self) -> np.ndarray:
        return self.places.axis() if self.strong.frame.symmetry else np.zeros(0, np.int64)

    @cached_property
    def partition(self) -> Partitions:
        entries = [
            Claim(entry.place, conditions_by_slot(self.strong, entry), entry.periodic)
            for entry in self.strong.boundary
        ]
        return Partitions(entries, self._places_at, self.axis)

    def _places_at(self, slot: Any) -> Places:
        return self.context.places_of(slot.unknown)

    def lookup(self, points: Points) -> Lookup:
        return self.context.at(points.x, points.t, points.cells, normal=points.normal)

    def compile(self, formulas: Formulas) -> Kernel:
        """A point source is 0 at every point that is tried. A total has the size of its operand."""
        formulas = [
            f.replace(lambda n: isinstance(n, Total), lambda n: n.operand) if f.has(Total) else f
            for f in formulas
        ]
        smooth = [f.xreplace(dict.fromkeys(f.atoms(Delta), sympy.S.Zero)) for f in formulas]
        return Kernel(smooth, self.strong.frame, self.strong.components)

    def values(self, formulas: Formulas, points: Points) -> np.ndarray:
        """Shape (n_formulas, n_points), of lowered formulas without unknowns. It may hold NaN."""
        found = self.compile(formulas).unchecked(self.lookup(points))
        rows = [np.broadcast_to(row, len(points)) for row in found]
        return np.array(rows).reshape(len(rows), len(points)) * 1.0
