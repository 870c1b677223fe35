"""The pipeline's graph as SVG. It runs downwards, to fit a narrow page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from itertools import pairwise

Edge = tuple[str, str]
Node = str | tuple[Edge, int]  # a stage, or the bend of an edge in a row that it passes

_WIDTH, _HEIGHT, _ROW, _GAP, _BEND = 132, 30, 62, 14, 4
_INK = "#6b7686"


def graph_svg(runs: Mapping[str, int], edges: Sequence[Edge]) -> str:
    """`runs` lists every stage after those that it uses."""
    depths = _depths(list(runs), edges)
    routes: list[list[Node]] = [
        [a, *(((a, b), depth) for depth in range(depths[a] + 1, depths[b])), b] for a, b in edges
    ]
    rows: list[list[Node]] = [[] for _ in range(max(depths.values()) + 1)]
    for name, depth in depths.items():
        rows[depth].append(name)
    for route in routes:
        for depth, bend in enumerate(route[1:-1], depths[str(route[0])] + 1):
            rows[depth].append(bend)
    xs = _columns(rows, [link for route in routes for link in pairwise(route)])
    left = min(x - _breadth(node) / 2 for node, x in xs.items()) - _GAP
    width = max(x + _breadth(node) / 2 for node, x in xs.items()) + _GAP - left
    at = {n: (xs[n] - left, (k + 0.5) * _ROW) for k, row in enumerate(rows) for n in row}
    lines = "".join(_line([at[node] for node in route]) for route in routes)
    boxes = "".join(_box(name, count, *at[name]) for name, count in runs.items())
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="pipeline" role="img" width="{width:.0f}" '
        f'viewBox="0 0 {width:.0f} {len(rows) * _ROW}" font-family="sans-serif" font-size="13">'
        f"<title>The stages of the pipeline</title>{lines}{boxes}</svg>"
    )


def _depths(names: list[str], edges: Sequence[Edge]) -> dict[str, int]:
    """Each stage stands just below the lowest of its inputs."""
    depths: dict[str, int] = {}
    for name in names:
        depths[name] = max((depths[a] + 1 for a, b in edges if b == name), default=0)
    return depths


def _breadth(node: Node) -> float:
    return _WIDTH if isinstance(node, str) else _BEND


def _columns(rows: list[list[Node]], links: list[tuple[Node, Node]]) -> dict[Node, float]:
    """Move each node towards the mean of its neighbours, again and again, without overlaps."""
    xs = {node: 0.0 for row in rows for node in row}
    neighbours = {n: [a if b == n else b for a, b in links if n in (a, b)] or [n] for n in xs}
    for row in (rows + rows[::-1]) * 20:
        wanted = {n: sum(xs[other] for other in neighbours[n]) / len(neighbours[n]) for n in row}
        row.sort(key=wanted.__getitem__)
        xs[row[0]] = wanted[row[0]]
        for before, node in pairwise(row):
            nearest = xs[before] + (_breadth(before) + _breadth(node)) / 2 + _GAP
            xs[node] = max(wanted[node], nearest)
        drift = sum(xs[node] - wanted[node] for node in row) / len(row)
        for node in row:
            xs[node] -= drift
    return xs


def _line(points: list[tuple[float, float]]) -> str:
    """Straight through each row, and curved between rows."""
    half, path = _HEIGHT / 2, f"M{points[0][0]:.0f} {points[0][1]:.0f}"
    for (x0, y0), (x1, y1) in pairwise(points):
        middle = (y0 + y1) / 2
        path += f"V{y0 + half:.0f}C{x0:.0f} {middle:.0f} {x1:.0f} {middle - 6:.0f} "
        path += f"{x1:.0f} {y1 - half - 6:.0f}"
    x, y = points[-1]
    return (
        f'<path d="{path}" fill="none" stroke="{_INK}" stroke-opacity="0.7"/>'
        f'<path d="M{x:.0f} {y - half:.0f}l-4 -7h8z" fill="{_INK}"/>'
    )


def _box(name: str, count: int, x: float, y: float) -> str:
    fill, ink, dashes = ("#e7effb", "#16365f", "none") if count else ("#f6f7f9", "#5c636e", "4 3")
    return (
        f'<rect x="{x - _WIDTH / 2:.0f}" y="{y - _HEIGHT / 2:.0f}" width="{_WIDTH}" '
        f'height="{_HEIGHT}" rx="6" fill="{fill}" stroke="{_INK}" stroke-dasharray="{dashes}"/>'
        f'<text x="{x:.0f}" y="{y + 4.5:.1f}" text-anchor="middle" fill="{ink}">'
        f"{escape(name)}{f' × {count}' if count else ''}</text>"
    )
