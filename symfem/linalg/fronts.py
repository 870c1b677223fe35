"""The analysis for a multifrontal factorisation: which fronts go together, and what goes where.

Fronts of like size and of one height in the tree are padded to one shape and form a batch, so that
one call of LAPACK serves them all. Unknowns are renumbered batch by batch, padding included.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .dissection import Connectivity, EliminationTree, dissect
from .matrices import entry_rows
from .patterns import have_one_pattern

_BATCH_ENTRIES = 250_000  # so that a batch stays in the processor's cache
_SUBTREES = 12  # about so many go side by side; above them, threads share each front
_LEAST_TO_SHARE = 3e8  # operations


class Link(NamedTuple):
    """Some fronts of a batch, and where their Schur complements go in their parents."""

    child: Batch
    chosen: slice
    slots: np.ndarray  # (n_chosen,): which front of the parent's batch
    places: np.ndarray  # (n_chosen, child.n_boundary): which row and column there

    @property
    def is_last(self) -> bool:
        return self.chosen.stop == self.child.count


@dataclass(eq=False)
class Batch:
    nodes: np.ndarray
    n_pivots: int
    n_boundary: int
    first: int = 0  # of its pivots, which follow one another front by front
    boundary: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (count, n_boundary)
    padding: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the pivots, from `first`
    links: list[Link] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.nodes)

    @property
    def width(self) -> int:
        return self.n_pivots + self.n_boundary

    @cached_property
    def pivots(self) -> slice:
        return slice(self.first, self.first + self.count * self.n_pivots)

    @cached_property
    def edges(self) -> list[int]:
        """Between the panels of rows in which a front is stored and eliminated."""
        most = min(max(self.width // 6, 72), 256)
        pivots, rest = (
            np.linspace(0, size, -(-size // most) + 1).astype(int)
            for size in (self.n_pivots, self.n_boundary)
        )
        return [*pivots.tolist(), *(self.n_pivots + rest[1:]).tolist()]


class Entries(NamedTuple):
    """Those of a matrix that go into a batch: which they are, their front, row and column."""

    sources: np.ndarray
    slots: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


EntryMap = Callable[[int], list[tuple[Entries, ...]]]  # by subtree, and then by batch


class Analysis:
    """`subtrees` are independent lists of batches, and `top` comes after them all."""

    def __init__(self, cells: Connectivity) -> None:
        self.tree = tree = dissect(cells)
        self.size = cells.size
        pivots, boundary = np.diff(tree.starts), np.diff(tree.boundary_starts)
        s, b = pivots.astype(float), boundary.astype(float)
        operations = s**3 / 3 + s * b * (s + b)
        self.operations = float(operations.sum())
        """Of a symmetric factorisation; a general one takes twice as many."""
        self.entries = float((s * (s / 2 + b)).sum())
        """Of one triangular factor."""
        self.largest_front = int((pivots + boundary).max())
        self._groups = _subtrees(tree, operations + 150 * b**2)
        self._remembered: tuple[Any, tuple[csr_array, EntryMap] | None] = (
            None,
            None,
        )

    @cached_property
    def batches(self) -> list[list[Batch]]:
        """By subtree, the dearest first; the last list is the top of the tree."""
        tree, groups = self.tree, self._groups
        pivots, boundary = np.diff(tree.starts), np.diff(tree.boundary_starts)
        found: list[list[Batch]] = [[] for _ in range(groups.max() + 2)]
        order = np.lexsort((pivots + boundary, tree.heights, groups))
        keys = list(zip(groups.tolist(), tree.heights.tolist(), strict=True))
        for (group, _), nodes in groupby(order[groups[order] >= 0].tolist(), keys.__getitem__):
            found[group] += _batched(list(nodes), pivots.tolist(), boundary.tolist())
        for node in np.flatnonzero(groups < 0):
            found[-1].append(Batch(np.array([node]), int(pivots[node]), int(boundary[node])))
        self._number([batch for part in found for batch in part])
        return found

    def _number(self, batches: list[Batch]) -> None:
        tree, count = self.tree, len(self.tree.parents)
        pivots, boundary = np.diff(tree.starts), np.diff(tree.boundary_starts)
        owner, self._slot = np.full(count + 1, -1), np.zeros(count, int)
        self._padded, firsts, self.padded_size = np.zeros(count, int), np.zeros(count, int), 0
        for k, batch in enumerate(batches):
            owner[batch.nodes] = k
        for batch in batches:
            nodes = batch.nodes = batch.nodes[np.argsort(owner[tree.parents[batch.nodes]])]
            batch.first, self._padded[nodes] = self.padded_size, batch.n_pivots
            self._slot[nodes] = np.arange(batch.count)
            firsts[nodes] = batch.first + batch.n_pivots * np.arange(batch.count)
            batch.padding = np.flatnonzero(np.arange(batch.n_pivots) >= pivots[nodes, None])
            self.padded_size += batch.count * batch.n_pivots
        by_position = np.arange(self.size) + np.repeat(firsts - tree.starts[:-1], pivots)
        self.numbers = np.empty(self.size, np.intp)
        """Of each unknown. The one after the padded vector's last takes what padding sends."""
        self.numbers[tree.order] = by_position
        self._position = np.empty(self.size, np.int32)
        self._position[tree.order] = np.arange(self.size)
        children, later = np.divmod(tree.boundaries, self.size)
        numbers = np.append(by_position[later], self.padded_size)
        places = np.append(self._place(tree.parents[children], later), 0)
        for batch in batches:
            nodes, along = batch.nodes, np.arange(batch.n_boundary)
            items = np.where(
                along < boundary[nodes, None], tree.boundary_starts[nodes, None] + along, -1
            )
            batch.boundary, parents, stop = numbers[items], tree.parents[nodes], 0
            for k, run in groupby(owner[parents].tolist()):
                chosen = slice(stop, stop := stop + len(list(run)))
                if k >= 0 and batch.n_boundary:
                    slots = self._slot[parents[chosen]]
                    batches[k].links.append(Link(batch, chosen, slots, places[items[chosen]]))

    def _place(self, nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The row of each position in its node's padded front."""
        tree = self.tree
        places = positions - tree.starts[nodes]
        outer = np.flatnonzero(positions >= tree.starts[nodes + 1])
        nodes = nodes[outer]
        keys = nodes * self.size + positions[outer]
        found = np.searchsorted(tree.boundaries, keys)
        if len(keys) and not np.array_equal(tree.boundaries.take(found, mode="clip"), keys):
            raise ValueError("The matrix couples unknowns that share no cell.")
        places[outer] = found + (self._padded - tree.boundary_starts[:-1])[nodes]
        return places

    def entries_of(self, matrix: csr_array, symmetric: bool) -> EntryMap:
        """Of a symmetric matrix, only those from the diagonal on in the order of elimination.

        From the second matrix with one pattern on, they are remembered.
        """
        kind, (known, kept) = (symmetric, matrix.nnz), self._remembered
        if known == kind and kept and have_one_pattern(kept[0], matrix):
            return kept[1]
        numbers = np.arange(matrix.nnz, dtype=matrix.indptr.dtype)
        numbered = csr_array(
            (numbers, matrix.indices, matrix.indptr), matrix.shape, copy=known == kind
        )
        sides = [numbered] if symmetric else [numbered, numbered.T.tocsr()]

        def entries(number: int) -> list[tuple[Entries, ...]]:
            batches = self.batches[number]
            found = (self._entries(batches, side, bool(k)) for k, side in enumerate(sides))
            return list(zip(*found, strict=True)) if batches else []

        kept = (numbered, cache(entries)) if known == kind else None
        self._remembered = kind, kept
        return kept[1] if kept else entries

    def _entries(self, batches: list[Batch], numbered: csr_array, lower: bool) -> list[Entries]:
        """Those in the batches' own rows, or with the transpose, those below them."""
        tree, nodes = self.tree, np.concatenate([batch.nodes for batch in batches])
        counts = tree.starts[nodes + 1] - tree.starts[nodes]
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        nodes = np.repeat(nodes, counts)
        own = tree.starts[nodes] + places
        part = numbered[tree.order[own]]
        rows, other = entry_rows(part), self._position.take(part.indices)
        kept = np.flatnonzero(other >= (own + lower).astype(np.int32).take(rows))
        rows, small = rows.take(kept), np.uint16 if self.largest_front < 2**15 else np.int32
        along = places.astype(small).take(rows), self._place(nodes.take(rows), other.take(kept))
        whole = part.data.take(kept), self._slot[nodes].astype(small).take(rows)
        whole += tuple(index.astype(small, copy=False) for index in along[:: -1 if lower else 1])
        stops = [batch.count * batch.n_pivots - len(batch.padding) for batch in batches]
        edges = np.searchsorted(rows, np.cumsum([0, *stops], dtype=rows.dtype)).tolist()
        return [Entries(*(array[a:b] for array in whole)) for a, b in pairwise(edges)]


def _subtrees(tree: EliminationTree, costs: np.ndarray) -> np.ndarray:
    """Each node's subtree, numbered from the dearest, or -1 for the nodes above them."""
    totals, parents = [*costs.tolist(), 0.0], tree.parents.tolist()
    for node, parent in enumerate(parents):
        totals[parent] += totals[node]
    most = totals[-1] / _SUBTREES * 1.5 if totals[-1] > _LEAST_TO_SHARE else totals[-1]
    totals[-1] = np.inf
    roots = [k for k, parent in enumerate(parents) if totals[k] <= most < totals[parent]]
    ranks = {root: k for k, root in enumerate(sorted(roots, key=totals.__getitem__, reverse=True))}
    groups = [-1] * len(totals)
    for node in reversed(range(len(parents))):
        groups[node] = ranks.get(node, groups[parents[node]])
    return np.array(groups[:-1])


def _batched(nodes: list[int], pivots: list[int], boundary: list[int]) -> list[Batch]:
    """Runs of these nodes, which are in order of size."""
    batches, first, s, b, needed = [], 0, 0, 0, 0
    for k, node in enumerate(nodes):
        wider, deeper = max(s, pivots[node]), max(b, boundary[node])
        padded, own = (k - first + 1) * (wider + deeper) ** 2, (pivots[node] + boundary[node]) ** 2
        if k > first and padded > min(_BATCH_ENTRIES, 1.3 * (needed + own) + 20_000):
            batches.append(Batch(np.array(nodes[first:k]), s, b))
            first, wider, deeper, needed = k, pivots[node], boundary[node], 0
        s, b, needed = wider, deeper, needed + own
    return [*batches, Batch(np.array(nodes[first:]), s, b)]
