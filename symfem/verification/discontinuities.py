"""Locating the jumps and kinks of formulas by bisection, and measuring the jumps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import sympy

from ..base.places import Place
from ..fem.default_mesh import Shares
from ..language.derivatives import partial_derivative
from ..language.strong_form import Equation
from ..language.switches import STAIRS, kinks, switches
from ..language.symbols import TIME, Jet, Normal
from ..mesh.curving import on_true_facets
from ..mesh.geometry import cell_sizes, extent, facet_normals
from ..mesh.shape import Shape
from ..mesh.topology import Facets
from ..pipeline import Pipeline, jumps_in
from .sampling import Formulas, Points, Sampler, rms, some_of, spread_times

_OFFSET = 1e-9  # of the domain's extent
_MOST_CELLS = 20_000


def signals_in(formulas: Formulas) -> list[sympy.Expr]:
    """Level-set functions, whose sign changes wherever one of these has a jump or a kink."""
    whole = sympy.Tuple(*formulas)
    stairs = {sympy.sin(sympy.pi * height) for height in switches(whole, STAIRS)}
    found = switches(whole) | kinks(whole) | stairs
    real = (s for s in found if not s.has(sympy.I, Normal) and not s.is_number)
    return sorted(real, key=sympy.default_sort_key)


class Discontinuity(NamedTuple):
    """Pairs of points on its two sides, or one period apart. Each pair shares one normal."""

    before: Points
    after: Points


class Jump(NamedTuple):
    size: float
    where: str


def largest_jump(
    sampler: Sampler, formulas: Formulas, surface: Discontinuity, until: float
) -> Jump | None:
    """None where the jump is negligible beside the size of the formulas over the domain."""
    if not len(surface.before) or not formulas:
        return None
    before, after = (sampler.values(formulas, side) for side in surface)
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(abs(before - after), posinf=0)
    scale = max(rms(sampler.values(formulas, sampler.inside(200, until))), rms(before))
    if gaps.max() <= 1e-5 * scale:
        return None
    return Jump(float(gaps.max()), surface.before.where(gaps.max(axis=0).argmax()))


def between_cells(sampler: Sampler, until: float) -> Discontinuity:
    """The two sides of every inner facet."""
    mesh, inner = sampler.mesh, sampler.mesh._topology.interior
    first = Facets(inner.cells[::2], inner.local[::2])
    weights = np.arange(mesh._cell.facet_cell.n_vertices) + 2.0
    x, normal = on_true_facets(mesh, first, np.tile(weights / weights.sum(), (len(first.cells), 1)))
    t = spread_times(len(x), until)
    offset = min(_OFFSET * extent(mesh), 1e-3 * cell_sizes(mesh).min()) * normal
    before = Points(x - offset, first.cells, t, normal)
    return Discontinuity(before, replace(before, x=x + offset, cells=inner.cells[1::2]))


def within_cells(sampler: Sampler, formulas: Formulas, until: float) -> Iterator[Discontinuity]:
    """Where the formulas change their branch away from any facet."""
    coordinates = sampler.strong.frame.coordinates
    signals = [s for s in signals_in(formulas) if s.has(*coordinates) and not s.has(Jet)]
    if not signals:
        return
    cells = some_of(np.arange(len(sampler.mesh.cells)), _MOST_CELLS)
    corners = sampler.mesh.points[sampler.mesh.cells[cells]]
    centres = corners.mean(axis=1).repeat(corners.shape[1], axis=0)
    ends = centres + (1 - 1e-4) * (corners.reshape(-1, sampler.dim) - centres)
    start = Points(centres, cells.repeat(corners.shape[1]), spread_times(len(ends), until), ends)
    for signal in signals:
        if (surface := _bisected(sampler, signal, start, replace(start, x=ends))).before:
            slopes = [partial_derivative(signal, x) for x in coordinates]
            gradient = sampler.values(slopes, surface.before).real.T
            normal = gradient / np.maximum(np.linalg.norm(gradient, axis=1), 1e-300)[:, None]
            yield Discontinuity(*(replace(side, normal=normal) for side in surface))


def in_time(sampler: Sampler, formulas: Formulas, until: float) -> Iterator[Discontinuity]:
    for signal in (s for s in signals_in(formulas) if s.has(TIME) and not s.has(Jet)):
        times = np.linspace(1e-6, 1 - 1e-6, 401) * until
        points = sampler.inside(400, until)
        start, end = (replace(points, t=t) for t in (times[:-1], times[1:]))
        if (surface := _bisected(sampler, signal, start, end)).before:
            yield surface


def _bisected(sampler: Sampler, signal: sympy.Expr, low: Points, high: Points) -> Discontinuity:
    kernel = sampler.compile([signal])

    def is_positive(points: Points) -> np.ndarray:
        values = kernel.unchecked(sampler.lookup(points))[0]
        return np.broadcast_to(np.real(values) > 0, len(points))

    def along(share: np.ndarray) -> Points:
        x = low.x + share[:, None] * (high.x - low.x)
        return replace(low, x=x, t=low.t + share * (high.t - low.t))

    crossing = is_positive(low) != is_positive(high)
    low, high = low[crossing], high[crossing]
    share, at_start = np.zeros(len(low)), is_positive(low)
    for halvings in range(1, 31 if len(low) else 0):
        further = share + 0.5**halvings
        share = np.where(is_positive(along(further)) == at_start, further, share)
    return Discontinuity(along(share - 1e-8), along(share + 1e-8))


def periodic_pairs(sampler: Sampler, until: float) -> list[Discontinuity]:
    """Each periodic side with the one opposite."""
    periodic = (entry.place for entry in sampler.strong.boundary if entry.periodic)
    parts = ([Place(name, (name,)) for name in place.names] or [place] for place in periodic)
    sides = map(sampler.places.boundary, chain(*parts))
    facets, surfaces = np.unique(np.concatenate([np.zeros(0, np.int64), *sides])), []
    while len(facets):
        normals = facet_normals(sampler.mesh, sampler.places.facets(facets))
        alignment = normals @ normals[0]
        near, far = facets[alignment > 1 - 1e-6], facets[alignment < 1e-6 - 1]
        facets = facets[abs(alignment) <= 1 - 1e-6]
        if len(far):
            surfaces.append(_across_period(sampler, near, far, until))
    return surfaces


def _across_period(
    sampler: Sampler, near: np.ndarray, far: np.ndarray, until: float
) -> Discontinuity:
    here, there = (sampler.places.corners_of(side).mean(axis=1) for side in (near, far))
    before = sampler.on_facets(near, until)
    x = before.x + there.mean(axis=0) - here.mean(axis=0)
    nearest = np.linalg.norm(x[:, None] - there, axis=2).argmin(axis=1)
    offset = _OFFSET * extent(sampler.mesh) * before.normal
    after = replace(before, x=x + offset, cells=sampler.places.facets(far[nearest]).cells)
    return Discontinuity(replace(before, x=before.x - offset), after)


def breaks_in(shape: Shape, formulas: Formulas, pipeline: Pipeline) -> Shares:
    """By axis, where these formulas jump or bend, or a place of the problem ends."""
    steps = tuple(sympy.sign(signal, evaluate=False) for signal in signals_in(formulas))
    strong = replace(pipeline.strong, equations=(Equation(steps, (), ""),), boundary=())
    return jumps_in(shape, strong, pipeline.numbers)
