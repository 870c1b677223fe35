"""The outline of combined plane shapes.

All edges and ellipses are cut where they meet. A piece stays if the shape, or one of its regions,
lies on one side of it and not on the other.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from .csg import CsgModel, Primitive, evaluate
from .outline import cross, edge_vectors

_CLOSE = 1e-10  # points that are nearer, relative to the parts, are one
_TANGENT = 1e-5  # radians


class Paths(NamedTuple):
    """Lines and arcs: `origin + t direction + radii (cos t, sin t)` over a span of t."""

    origins: np.ndarray
    directions: np.ndarray
    radii: np.ndarray
    spans: np.ndarray

    @classmethod
    def around(cls, corners: np.ndarray) -> Self:
        spans = np.tile([0.0, 1.0], (len(corners), 1))
        return cls(corners, edge_vectors(corners), np.zeros_like(corners), spans)

    def take(self, chosen: np.ndarray | int) -> Paths:
        return Paths(*(part[chosen] for part in self))

    @property
    def is_arc(self) -> np.ndarray:
        return self.radii[..., 0] > 0

    def at(self, t: np.ndarray) -> np.ndarray:
        turn = np.stack([np.cos(t), np.sin(t)], axis=-1)
        return self.origins + t[..., None] * self.directions + self.radii * turn

    def steps(self, count: int) -> np.ndarray:
        """So many even ones over the span, with the axis of the steps first."""
        return np.linspace(self.spans[..., 0], self.spans[..., 1], count + 1)

    def tangents(self, t: np.ndarray) -> np.ndarray:
        """In the direction of the span."""
        forward = np.sign(self.spans[..., 1:] - self.spans[..., :1])
        return forward * (self.directions + self.radii * np.stack([-np.sin(t), np.cos(t)], axis=-1))


class PlaneBoundary(NamedTuple):
    """Pieces that run between corners, with the shape on their left."""

    corners: np.ndarray
    ends: np.ndarray  # (n_pieces, 2)
    paths: Paths
    is_inner: np.ndarray  # the shape is on their right too
    names: dict[str, np.ndarray]  # the pieces of each named boundary
    regions: dict[str, np.ndarray]  # (2, n_pieces): whether it lies on the left, and on the right
    periods: list[np.ndarray]  # shifts under which opposite sides are to match

    @classmethod
    def of_polygon(cls, corners: np.ndarray) -> Self:
        starts = np.arange(len(corners))
        ends = np.column_stack([starts, np.roll(starts, -1)])
        return cls(corners, ends, Paths.around(corners), np.zeros(len(ends), bool), {}, {}, [])


def boundary_of(model: CsgModel) -> PlaneBoundary:
    outlines = [_outline(part) for part in model.parts]
    curves = Paths(*map(np.concatenate, zip(*outlines, strict=True)))
    owners = np.repeat(np.arange(len(outlines)), [len(paths.spans) for paths in outlines])
    boxes = _boxes(curves)
    close = _CLOSE * np.ptp(boxes, axis=(0, 1)).max() + 16 * np.spacing(abs(boxes).max())
    corners = _corners(curves, owners, boxes, close)
    sources, ends, spans = _cut(curves, corners, close)
    paths = curves.take(sources)._replace(spans=spans)
    same, within = _sides(model, paths, owners[sources], close)
    model.require_substance(lambda tree: bool(evaluate(tree, within).any()))
    inside = evaluate(model.tree, within)
    regions = {name: evaluate(tree, within) for name, tree in model.regions.items()}
    is_edge = np.any([left != right for left, right in (inside, *regions.values())], axis=0)
    kept = np.flatnonzero(is_edge & (same == np.arange(len(same))))

    names: dict[str, np.ndarray] = {}
    for piece in np.flatnonzero(is_edge):
        part, name = model.parts[owner := owners[sources[piece]]], model.parts[owner].name
        if owner == model.with_sides and not inside[:, piece].all():
            name = part.sides[sources[piece] - np.searchsorted(owners, owner)]
        if name:
            names[name] = np.append(names.get(name, kept[:0]), np.searchsorted(kept, same[piece]))

    def turned(pairs: np.ndarray) -> np.ndarray:
        """So that the shape is on the left."""
        return np.where(inside[0, kept, None], pairs[kept], pairs[kept, ::-1])

    boundary = PlaneBoundary(
        corners,
        turned(ends),
        paths.take(kept)._replace(spans=turned(spans)),
        inside[:, kept].all(axis=0),
        names,
        {name: turned(sides.T).T for name, sides in regions.items() if sides.any()},
        []
        if model.with_sides is None
        else list(np.diag(np.ptp(model.parts[model.with_sides].data, axis=0))),
    )
    for corner, pieces in _contacts(boundary):
        parts = owners[sources[np.isin(same, kept[pieces])]].tolist()
        raise model.touching(parts, corners[corner].round(1 - int(np.log10(100 * close))) + 0.0)
    return boundary


def _outline(part: Primitive) -> Paths:
    if part.kind == "polygon":
        return Paths.around(part.data)
    return Paths(part.data[:1], np.zeros((1, 2)), part.data[1:], np.array([[0, 2 * np.pi]]))


def _boxes(curves: Paths) -> np.ndarray:
    """The lowest and the highest corner of each whole curve's box: (2, n, 2)."""
    ends = curves.origins, curves.origins + curves.directions
    return np.array([np.minimum(*ends) - curves.radii, np.maximum(*ends) + curves.radii])


def _offsets(curve: Paths, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """About how far points lie to the right of one line or ellipse, and their t on it."""
    away = points - curve.origins
    if not curve.is_arc:
        length = np.hypot(*curve.directions)
        return cross(away, curve.directions) / length, away @ curve.directions / length**2
    scaled = away / curve.radii
    reach = np.hypot(scaled[..., 0], scaled[..., 1])
    steepness = np.linalg.norm(scaled / curve.radii, axis=-1) / np.maximum(reach, 1e-300)
    t = np.arctan2(scaled[..., 1], scaled[..., 0]) % (2 * np.pi)
    return (reach - 1) / np.maximum(steepness, 1 / curve.radii.max()), t


def _meetings(curve: Paths, other: Paths, close: float) -> list[np.ndarray]:
    """Where `curve` touches or crosses `other`, which is an ellipse unless both are straight."""
    from scipy.optimize import brentq

    def gap(t: float) -> float:
        return float(_offsets(other, curve.at(np.array(t)))[0])

    # Between these, the level of the ellipse is monotonic along the curve.
    turns = list(curve.spans)
    if curve.is_arc:
        centre, radii = (curve.origins - other.origins) / other.radii, curve.radii / other.radii
        first, second = complex(*(centre * radii)), (radii[0] ** 2 - radii[1] ** 2) / 2
        slope = np.array([second, first.conjugate(), 0, -first, -second])
        roots = np.roots(np.where(abs(slope) > 1e-14 * (radii @ radii), slope, 0))
        turns += list(np.angle(roots[abs(abs(roots) - 1) < 1e-4]) % (2 * np.pi))
    elif other.is_arc:
        start, along = (curve.origins - other.origins) / other.radii, curve.directions / other.radii
        turns.append(np.clip(-(start @ along) / (along @ along), 0, 1))
    gaps = {t: gap(t) for t in sorted(turns)}
    # The start of an ellipse is no end, and may lie just beside a point of contact.
    found = [t for t in turns[2:] if abs(gaps[t]) <= close]
    for low, high in pairwise(gaps):
        if gaps[low] * gaps[high] < 0 and min(abs(gaps[low]), abs(gaps[high])) > close:
            found.append(brentq(gap, low, high, xtol=1e-15))
    if curve.is_arc and abs(gaps[0]) <= close and all(np.cos(t) < 1 - 1e-8 for t in found):
        found.append(0.0)
    points = [curve.at(np.array(t)) for t in found]
    return [point for point in points if other.is_arc or 0 <= _offsets(other, point)[1] <= 1]


def _corners(curves: Paths, owners: np.ndarray, boxes: np.ndarray, close: float) -> np.ndarray:
    """Those of the polygons, and the points where two parts meet."""
    from scipy.spatial import KDTree

    found = list(curves.origins[~curves.is_arc])
    for k, (low, high) in enumerate(boxes.swapaxes(0, 1)):
        is_near = ((boxes[0] <= high + close) & (low - close <= boxes[1])).all(axis=1)
        for other in np.flatnonzero(is_near & (owners > owners[k])).tolist():
            first, second = sorted(
                (curves.take(k), curves.take(other)), key=lambda c: bool(c.is_arc)
            )
            found += _meetings(first, second, close)
    for k in np.flatnonzero(curves.is_arc).tolist():
        if not (abs(_offsets(curves.take(k), np.reshape(found, (-1, 2)))[0]) <= close).any():
            found.append(curves.take(k).at(np.array(0.0)))
    later = KDTree(found).query_pairs(4 * close, output_type="ndarray").max(axis=1, initial=0)
    return np.delete(found, later, axis=0)


def _cut(curves: Paths, corners: np.ndarray, close: float) -> tuple[np.ndarray, ...]:
    """Each piece's curve, its two corners, and its span."""
    sources: list[int] = []
    ends: list[Any] = []
    spans: list[Any] = []
    for k in range(len(curves.spans)):
        gaps, t = _offsets(curve := curves.take(k), corners)
        slack = 0 if curve.is_arc else 5 * close / np.hypot(*curve.directions)
        on = np.flatnonzero(
            (abs(gaps) <= 5 * close) & (t >= -slack) & (t <= curve.spans[1] + slack)
        )
        on = on[np.argsort(t[on])]
        stops = t[on]
        if curve.is_arc:
            on, stops = np.append(on, on[0]), np.append(stops, stops[0] + 2 * np.pi)
        sources += [k] * (len(on) - 1)
        ends += pairwise(on)
        spans += pairwise(stops)
    return np.array(sources), np.array(ends), np.array(spans)


def _sides(
    model: CsgModel, paths: Paths, owners: np.ndarray, close: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each piece the first that runs along it, and by part whether that lies on its left and
    on its right: (n_parts, 2, n_pieces).
    """
    from scipy.spatial import KDTree

    t = paths.spans.mean(axis=1)
    middles, tangents = paths.at(t), paths.tangents(t)
    within = np.array([[_contains(part, middles)] * 2 for part in model.parts])
    same = np.arange(len(middles))
    for piece, alike in enumerate(KDTree(middles).query_ball_point(middles, 10 * close)):
        same[piece] = min(alike)
        for other in alike:
            is_forward = tangents[piece] @ tangents[other] > 0
            within[owners[other], :, piece] = is_forward, not is_forward
    return same, within


def _contains(part: Primitive, points: np.ndarray) -> np.ndarray:
    if part.kind == "ellipse":
        return (((points - part.data[0]) / part.data[1]) ** 2).sum(axis=1) < 1
    is_inside, (x, y) = np.zeros(len(points), bool), points.T
    for start, end in zip(part.data, np.roll(part.data, -1, axis=0), strict=True):
        if start[1] != end[1]:
            crossing = start[0] + (y - start[1]) * (end[0] - start[0]) / (end[1] - start[1])
            is_inside ^= ((start[1] <= y) != (end[1] <= y)) & (x < crossing)
    return is_inside


def _contacts(boundary: PlaneBoundary) -> Iterator[tuple[int, np.ndarray]]:
    """Corners at which the shape is pinched or has a cusp, with their pieces."""
    paths, ends = boundary.paths, boundary.ends.T.ravel()
    away = np.vstack([paths.tangents(paths.spans[:, 0]), -paths.tangents(paths.spans[:, 1])])
    angles = np.arctan2(away[:, 1], away[:, 0])
    order = np.lexsort([angles, ends])
    for own in np.split(order, np.flatnonzero(np.diff(ends[order])) + 1):
        pieces = own % len(boundary.ends)
        wedges = np.diff(angles[own], append=angles[own[0]] + 2 * np.pi)
        has_cusp = wedges.min() < _TANGENT and paths.is_arc[pieces].any()
        if has_cusp or (~boundary.is_inner[pieces]).sum() > 2:
            yield ends[own[0]], pieces
