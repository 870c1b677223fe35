"""Finding, with numbers, where formulas change their branch and whether they jump there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from ..base.places import Place
from ..fem.default_mesh import Shares
from ..language.derivatives import partial_derivative
from ..language.strong_form import Equation, StrongForm
from ..language.switches import STAIRS, kinks, switches
from ..language.symbols import TIME, Jet, Normal
from ..mesh.geometry import cell_sizes, extent, facet_normals, point_text
from ..mesh.shapes import Shape
from ..mesh.topology import Facets
from ..pipeline import jumps_in
from .sampling import Points, Site, rms, some_of, spread_times

_HAIR = 1e-9  # of the domain's extent
_MOST_CELLS = 20_000


def signals_in(formulas: Sequence[sympy.Basic]) -> list[sympy.Expr]:
    """Formulas whose sign changes wherever one of these has a jump or a kink."""
    whole = sympy.Tuple(*formulas)
    stairs = {sympy.sin(sympy.pi * height) for height in switches(whole, STAIRS)}
    found = switches(whole) | kinks(whole) | stairs
    real = (s for s in found if not s.has(sympy.I, Normal) and not s.is_number)
    return sorted(real, key=sympy.default_sort_key)


@dataclass(frozen=True)
class Discontinuity:
    """Pairs of points that are a hair apart, or a period. Each pair shares one normal."""

    before: Points
    after: Points

    def __len__(self) -> int:
        return len(self.before)


@dataclass(frozen=True)
class Gap:
    """The largest difference across a seam."""

    size: float
    x: np.ndarray
    t: float

    @property
    def where(self) -> str:
        return (
            f"at {point_text(np.round(self.x, 6) + 0.0)}" if len(self.x) else f"at t = {self.t:.6g}"
        )


def largest_gap(
    site: Site, formulas: Sequence[sympy.Basic], seam: Discontinuity, until: float
) -> Gap | None:
    """None where the formulas agree on both sides, as judged by their size over the domain."""
    if not len(seam) or not formulas:
        return None
    before, after = (site.values(formulas, side) for side in (seam.before, seam.after))
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(abs(before - after), posinf=0)
    scale = max(rms(site.values(formulas, site.inside(200, until))), rms(before))
    if gaps.max() <= 1e-5 * scale:
        return None
    worst = int(gaps.max(axis=0).argmax())
    return Gap(float(gaps.max()), seam.before.x[worst], float(seam.before.t[worst]))


def between_cells(site: Site, until: float) -> Discontinuity:
    """The two sides of every inner facet."""
    mesh, inner = site.mesh, site.mesh._topology.interior
    first = Facets(inner.cells[::2], inner.local[::2])
    weights = np.arange(2.0, site.dim + 2)
    x = weights @ mesh.points[mesh._topology.facet_vertices(first)] / weights.sum()
    normal, t = facet_normals(mesh, first), spread_times(len(x), until)
    hair = min(_HAIR * extent(mesh), 1e-3 * cell_sizes(mesh).min()) * normal
    return Discontinuity(
        Points(x - hair, first.cells, t, normal), Points(x + hair, inner.cells[1::2], t, normal)
    )


def within_cells(
    site: Site, formulas: Sequence[sympy.Basic], until: float
) -> Iterator[Discontinuity]:
    """Where the formulas change their branch away from any facet."""
    coordinates = site.strong.frame.coordinates
    signals = [s for s in signals_in(formulas) if s.has(*coordinates) and not s.has(Jet)]
    if not signals:
        return
    cells = some_of(np.arange(len(site.mesh.cells)), _MOST_CELLS)
    corners = site.mesh.points[site.mesh.cells[cells]]
    centres = corners.mean(axis=1).repeat(corners.shape[1], axis=0)
    ends = centres + (1 - 1e-4) * (corners.reshape(-1, site.dim) - centres)
    start = Points(centres, cells.repeat(corners.shape[1]), spread_times(len(ends), until), ends)
    for signal in signals:
        if len(seam := _bisected(site, signal, start, replace(start, x=ends))):
            slopes = [partial_derivative(signal, x) for x in coordinates]
            gradient = site.values(slopes, seam.before).real.T
            normal = gradient / np.maximum(np.linalg.norm(gradient, axis=1), 1e-300)[:, None]
            yield Discontinuity(
                replace(seam.before, normal=normal), replace(seam.after, normal=normal)
            )


def in_time(site: Site, formulas: Sequence[sympy.Basic], until: float) -> Iterator[Discontinuity]:
    for signal in (s for s in signals_in(formulas) if s.has(TIME) and not s.has(Jet)):
        times = np.linspace(1e-6, 1 - 1e-6, 401) * until
        points = site.inside(400, until)
        start, end = (replace(points, t=t) for t in (times[:-1], times[1:]))
        if len(seam := _bisected(site, signal, start, end)):
            yield seam


def _bisected(site: Site, signal: sympy.Expr, low: Points, high: Points) -> Discontinuity:
    kernel = site.compile([signal])

    def is_positive(points: Points) -> np.ndarray:
        values = kernel.unchecked(site.lookup(points))[0]
        return np.broadcast_to(np.real(values) > 0, len(points))

    def along(share: np.ndarray) -> Points:
        return replace(
            low, x=low.x + share[:, None] * (high.x - low.x), t=low.t + share * (high.t - low.t)
        )

    crossing = is_positive(low) != is_positive(high)
    low, high = low[crossing], high[crossing]
    share, at_start = np.zeros(len(low)), is_positive(low)
    for halvings in range(1, 31 if len(low) else 0):
        further = share + 0.5**halvings
        share = np.where(is_positive(along(further)) == at_start, further, share)
    return Discontinuity(along(share - 1e-8), along(share + 1e-8))


def periodic_seams(site: Site, until: float) -> list[Discontinuity]:
    """Each periodic side with the one opposite."""
    sides = (
        site.places.boundary(part)
        for entry in site.strong.boundary
        if entry.periodic
        for part in [Place(name, (name,)) for name in entry.place.names] or [entry.place]
    )
    facets, seams = np.unique(np.concatenate([np.zeros(0, np.int64), *sides])), []
    while len(facets):
        normals = facet_normals(site.mesh, site.places.facets(facets))
        alignment = normals @ normals[0]
        near, far = facets[alignment > 1 - 1e-6], facets[alignment < 1e-6 - 1]
        facets = facets[abs(alignment) <= 1 - 1e-6]
        if len(far):
            seams.append(_across_period(site, near, far, until))
    return seams


def _across_period(site: Site, near: np.ndarray, far: np.ndarray, until: float) -> Discontinuity:
    here, there = (site.places.corners_of(side).mean(axis=1) for side in (near, far))
    before = site.on_facets(near, until)
    x = before.x + there.mean(axis=0) - here.mean(axis=0)
    nearest = np.linalg.norm(x[:, None] - there, axis=2).argmin(axis=1)
    hair = _HAIR * extent(site.mesh) * before.normal
    after = replace(before, x=x + hair, cells=site.places.facets(far[nearest]).cells)
    return Discontinuity(replace(before, x=before.x - hair), after)


def breaks_in(
    shape: Shape, formulas: Sequence[sympy.Basic], strong: StrongForm, numbers: Mapping[Any, Any]
) -> Shares:
    """By axis, where these formulas jump or bend, or a place of the problem ends."""
    steps = tuple(sympy.sign(signal, evaluate=False) for signal in signals_in(formulas))
    return jumps_in(
        shape, replace(strong, equations=(Equation(steps, (), ""),), boundary=()), numbers
    )
