"""Nested dissection of a mesh: an elimination tree, from recursive bisection of the cells.

An unknown belongs to the smallest part that holds all its cells, so those on a cut form its
separator. The tree depends on no matrix, and serves every one that is assembled on those cells.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

_DEEPEST = 50  # paths from the root are kept as the bits of a number
_LEAF_SIZE = {2: 52, 3: 90}  # unknowns
# Passing a Schur complement up the tree costs more than the zeros that merging so few brings.
_MERGED_SIZE = 16


class Connectivity(NamedTuple):
    """The cells that couple a matrix's unknowns, and where they lie."""

    unknowns: np.ndarray  # (n_local, n_cells), with -1 for those that the matrix leaves out
    corners: np.ndarray  # (n_vertices, dim, n_cells)
    size: int


class EliminationTree(NamedTuple):
    """Nodes are in postorder. `order` lists the unknowns by node; a position is an index into it.

    A node's front is its own unknowns and its boundary: the later ones that they are coupled to,
    once the earlier ones are eliminated. `boundaries` holds node * size + position, ascending.
    """

    order: np.ndarray
    starts: np.ndarray  # (n_nodes + 1,), in `order`
    parents: np.ndarray  # -1 for a root
    heights: np.ndarray
    boundaries: np.ndarray
    boundary_starts: np.ndarray


def dissect(cells: Connectivity) -> EliminationTree:
    dim, count = cells.corners.shape[1:]
    leaves = _bisect(cells.corners, max(_LEAF_SIZE[dim] * count / cells.size, 2))
    parts, owners = np.unique(_common_parts(cells, leaves), return_inverse=True)
    nodes, parents = _postorder(parts.tolist(), np.bincount(owners).tolist())
    owners = nodes[owners]
    heights = np.zeros(len(parents) + 1, int).tolist()
    for node, parent in enumerate(parents.tolist()):
        heights[parent] = max(heights[parent], heights[node] + 1)
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(len(parents) + 1))
    tree = EliminationTree(order, starts, parents, np.array(heights[:-1]), starts, starts)
    boundaries = _boundaries(cells, tree)
    firsts = np.searchsorted(boundaries, np.arange(len(starts)) * cells.size)
    return tree._replace(boundaries=boundaries, boundary_starts=firsts)


def _bisect(corners: np.ndarray, most: float) -> np.ndarray:
    """Each cell's leaf. The root is 1, and the halves of part k are 2k and 2k + 1.

    A part is cut across the axis along which it has most cells, at the mean. Cells go by their
    last vertex, which makes a smoother cut than their centres do.
    """
    keys = corners.max(axis=0)
    widths = keys - corners.min(axis=0)
    leaves, active = np.ones(keys.shape[1], np.int64), np.arange(keys.shape[1])
    parts: np.ndarray = np.ones(1, np.int64)
    groups: np.ndarray = np.zeros(len(active), np.intp)
    for _ in range(_DEEPEST):
        counts = np.bincount(groups, minlength=len(parts))

        def means(rows: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(groups, row, len(parts)) for row in rows]) / counts  # noqa: B023

        keys -= means(keys).take(groups, axis=1)
        spreads = means(keys**2) / means(widths) ** 2
        is_cut = (counts > most) & (spreads.max(axis=0) > 1e-12)
        if not is_cut.all():
            leaves[active] = parts[groups]
            going = np.flatnonzero(is_cut[groups])
            active, groups, keys, widths = (a[..., going] for a in (active, groups, keys, widths))
        if not len(active):
            return leaves
        halves = 2 * groups + (np.choose(spreads.argmax(axis=0)[groups], keys) > 0)
        is_used = np.bincount(halves, minlength=2 * len(parts)) > 0
        parts = (2 * parts[:, None] + [0, 1]).ravel()[is_used]
        groups = (np.cumsum(is_used) - 1)[halves]
    leaves[active] = parts[groups]
    return leaves


def _common_parts(cells: Connectivity, leaves: np.ndarray) -> np.ndarray:
    """For each unknown, the lowest common ancestor of its cells."""
    spare = _DEEPEST + 1 - np.frexp(leaves)[1]
    paths = leaves << spare
    first, last = np.full(cells.size + 1, 2 ** (_DEEPEST + 1) - 1), np.zeros(cells.size + 1, int)
    unused = np.zeros(cells.size + 1, int)
    for row in cells.unknowns:
        np.minimum.at(first, row, paths)
        np.maximum.at(last, row, paths)
        unused[row] = spare
    return (first >> np.maximum(np.frexp(first ^ last)[1], np.where(first == last, unused, 0)))[:-1]


def _postorder(parts: list[int], sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each part's node, and each node's parent. Small separators join their parent's."""
    size_of, children = dict(zip(parts, sizes, strict=True)), defaultdict(list)
    for part in parts:
        parent = part >> 1
        while parent and parent not in size_of:
            parent >>= 1
        children[parent].append(part)
    node_of: dict[int, int] = {}
    parents: list[int] = []

    def visit(part: int) -> int:
        merged = [k for k in children[part] if children[k] and size_of[k] <= _MERGED_SIZE]
        below = [k for own in (part, *merged) for k in children[own] if k not in merged]
        nodes = list(map(visit, below))
        for node in nodes:
            parents[node] = len(parents)
        node_of.update(dict.fromkeys((part, *merged), len(parents)))
        parents.append(-1)
        return len(parents) - 1

    for root in children[0]:
        visit(root)
    return np.array([node_of[part] for part in parts]), np.array(parents)


def _boundaries(cells: Connectivity, tree: EliminationTree) -> np.ndarray:
    """Symbolic factorisation. A cell joins the front of the first of its unknowns."""
    size = cells.size
    position = np.full(size + 1, size)
    position[tree.order] = np.arange(size)
    positions = position[cells.unknowns]
    nodes = np.searchsorted(tree.starts, positions.min(axis=0), side="right") - 1
    is_later = (positions >= np.append(tree.starts, size)[nodes + 1]) & (positions < size)
    waiting, found = (nodes * size + positions)[is_later], []
    for height in range(tree.heights.max() + 1):
        is_due = tree.heights[waiting // size] == height
        keys = np.sort(waiting[is_due])
        found.append(keys := keys[np.diff(keys, prepend=-1) > 0])
        children, later = np.divmod(keys, size)
        parents = tree.parents[children]
        passed = (parents * size + later)[later >= tree.starts[parents + 1]]
        waiting = np.concatenate([waiting[~is_due], passed])
    return np.sort(np.concatenate(found), kind="stable")
