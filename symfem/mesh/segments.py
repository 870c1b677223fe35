"""An outline as a chain of segments, which are split on their true curves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .arrangement import Paths, PlaneBoundary
from .outline import cross

FEWEST_ROUND = 16  # segments on a whole turn


class Outline(NamedTuple):
    """Segments follow one another along each piece, and number the points as they reach them."""

    boundary: PlaneBoundary
    points: np.ndarray
    is_corner: np.ndarray
    segments: np.ndarray  # (n_segments, 2)
    pieces: np.ndarray
    spans: np.ndarray  # of the pieces' parameters

    @property
    def edges(self) -> np.ndarray:
        return self.points[self.segments[:, 1]] - self.points[self.segments[:, 0]]

    @property
    def middles(self) -> np.ndarray:
        return self.points[self.segments[:, 0]] + self.edges / 2

    @property
    def is_inner(self) -> np.ndarray:
        return self.boundary.is_inner[self.pieces]

    def _renumbered(self) -> Outline:
        used, first = np.unique(self.segments, return_index=True)
        order, numbers = used[np.argsort(first)], np.empty(len(self.points), int)
        numbers[order] = np.arange(len(order))
        return self._replace(
            points=self.points[order],
            is_corner=self.is_corner[order],
            segments=numbers[self.segments],
        )

    def _at(self, chosen: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the points at these shares of some segments."""
        paths = self.boundary.paths.take(self.pieces[chosen])
        t = self.spans[chosen, 0] + along * np.diff(self.spans[chosen])[:, 0]
        straight = self.points[self.segments[chosen, 0]] + along[:, None] * self.edges[chosen]
        return t, np.where(paths.is_arc[:, None], paths.at(t), straight)

    def split(self, is_chosen: np.ndarray) -> Outline:
        """Halve segments. Beside a corner, cut at a distance from it that is a power of two.

        Both edges of a sharp corner then get matching points, and stop splitting each other.
        """
        chosen = np.flatnonzero(is_chosen)
        lengths = np.hypot(*self.edges[chosen].T)
        wanted = 2 ** np.round(np.log2(lengths / 2))
        share, (starts, ends) = wanted / lengths, self.is_corner[self.segments[chosen]].T
        on_arc = self.boundary.paths.is_arc[self.pieces[chosen]]
        corners = self.points[self.segments[chosen, 1 - starts]]
        for _ in range(6 * on_arc.any()):
            points = self._at(chosen, np.where(starts, share, 1 - share))[1]
            share = share * np.where(on_arc, wanted / np.hypot(*(points - corners).T), 1)
        along = np.where(starts == ends, 0.5, np.where(starts, share, 1 - share))
        chosen, along = self._with_opposites(
            chosen, np.where(on_arc, along, self._facing(chosen, along))
        )
        t, points = self._at(chosen, along)
        new = len(self.points) + np.arange(len(chosen))

        def cut(pairs: np.ndarray, middles: np.ndarray) -> np.ndarray:
            firsts = pairs.copy()
            firsts[chosen, 1] = middles
            return np.insert(
                firsts, chosen + 1, np.column_stack([middles, pairs[chosen, 1]]), axis=0
            )

        return Outline(
            self.boundary,
            np.vstack([self.points, points]),
            np.pad(self.is_corner, (0, len(new))),
            cut(self.segments, new),
            np.insert(self.pieces, chosen + 1, self.pieces[chosen]),
            cut(self.spans, t),
        )._renumbered()

    def _facing(self, chosen: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Move cuts to face a point across a slit, whose lips would else be cut to its width."""
        from scipy.spatial import KDTree

        edges = self.edges[chosen]
        nearest = KDTree(self.points).query(self.middles[chosen])[1]
        offsets = self.points[nearest] - self.points[self.segments[chosen, 0]]
        squares = (edges**2).sum(axis=1)
        foot, gap = (offsets * edges).sum(axis=1) / squares, cross(offsets, edges) / squares
        return np.where((gap > 0) & (gap < np.minimum(foot, 1 - foot) / 4), foot, along)

    def _with_opposites(self, chosen: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, ...]:
        """Opposite sides of a rectangle are cut alike, so that they can be periodic."""
        from scipy.spatial import KDTree

        cuts, middles, edges = np.full(len(self.segments), np.nan), self.middles, self.edges
        cuts[chosen] = along
        for period in self.boundary.periods:
            distances, others = KDTree(middles).query(middles + period)
            tolerance = 1e-9 * period.sum()
            own = np.flatnonzero(
                (distances < tolerance) & (abs(edges + edges[others]).max(axis=1) < tolerance)
            )
            cuts[own] = np.where(np.isnan(cuts[own]), 1 - cuts[others[own]], cuts[own])
            cuts[others[own]] = 1 - cuts[own]
        return np.flatnonzero(~np.isnan(cuts)), cuts[~np.isnan(cuts)]


def sampled(boundary: PlaneBoundary) -> np.ndarray:
    """Points along each piece, of shape (n_samples, n_pieces, 2)."""
    return boundary.paths.at(boundary.paths.steps(256))


def divided(boundary: PlaneBoundary, spacing: float, across: int) -> Outline:
    """Into segments of about that length, and shorter ones where an arc turns quickly."""
    points, segments, spans, counts = [boundary.corners], [], [], []
    total = len(boundary.corners)
    # More cells must help round a small hole too, without many small holes taking them all.
    turn = 2 * math.pi / max(FEWEST_ROUND, 5 * math.sqrt(across))
    for piece, (start, end) in enumerate(boundary.ends):
        path = boundary.paths.take(piece)
        if path.is_arc:
            t = _stops_on_arc(path, spacing, turn, is_closed=start == end)
            points.append(path.at(t[1:-1]))
        else:
            edge = boundary.corners[end] - boundary.corners[start]
            count = max(math.ceil(np.hypot(*edge) / spacing - 0.25), 1)
            t = path.steps(count)
            points.append(boundary.corners[start] + edge * np.arange(1, count)[:, None] / count)
        chain = np.concatenate([[start], total + np.arange(len(t) - 2), [end]])
        segments.append(np.column_stack([chain[:-1], chain[1:]]))
        spans.append(np.column_stack([t[:-1], t[1:]]))
        counts.append(len(t) - 1)
        total += len(t) - 2
    is_corner = np.arange(total) < len(boundary.corners)
    is_corner[boundary.ends[boundary.ends[:, 0] == boundary.ends[:, 1], 0]] = False
    pieces = np.repeat(np.arange(len(counts)), counts)
    outline = Outline(
        boundary, np.vstack(points), is_corner, np.vstack(segments), pieces, np.vstack(spans)
    )
    return outline._renumbered()


def _stops_on_arc(path: Paths, spacing: float, turn: float, is_closed: bool) -> np.ndarray:
    t = path.steps(2048)
    tangents = path.tangents(t)
    turns = abs(np.diff(np.unwrap(np.arctan2(tangents[:, 1], tangents[:, 0]))))
    lengths = np.hypot(*np.diff(path.at(t), axis=0).T)
    shares = np.append(0, np.maximum(lengths / spacing, turns / turn).cumsum())
    # A whole ellipse gets nodes on its axes. A lone segment might lie on the arc's own chord.
    count = (
        4 * math.ceil(shares[-1] / 4 - 0.05) if is_closed else max(math.ceil(shares[-1] - 0.1), 2)
    )
    return np.interp(np.linspace(0, shares[-1], count + 1), shares, t)
