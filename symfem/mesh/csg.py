"""Constructive solid geometry: simple parts in floating point, and how they are combined."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.errors import ProblemError, listing
from ..base.limits import require_memory
from .geometry import point_text
from .mesh import Mesh

# A part's number, or an operator with its operands. A difference takes the others from the first.
Tree: TypeAlias = "int | tuple[str, tuple[Tree, ...]]"
_ON_MASKS: dict[str, Callable[[Any, Any], Any]] = {
    "-": lambda first, second: first & ~second,
    "|": np.logical_or,
    "&": np.logical_and,
}


class Primitive(NamedTuple):
    """By `kind`, `data` is:

    interval, box   the lowest and the highest corner
    polygon         the corners, counterclockwise
    ellipse, ball   the centre and the radii
    cylinder        the start, the end and the radius
    step            the bytes of the file
    """

    kind: str
    data: Any
    text: str  # for messages
    name: str | None = None
    sides: tuple[str, ...] = ()  # the names of a rectangle's edges, or of a box's faces


def evaluate(
    tree: Tree, leaves: Any, operators: Mapping[str, Callable[[Any, Any], Any]] = _ON_MASKS
) -> Any:
    if isinstance(tree, int):
        return leaves[tree]
    return reduce(operators[tree[0]], (evaluate(operand, leaves, operators) for operand in tree[1]))


def branches_of(tree: Tree) -> list[Tree]:
    """The tree and all its subtrees but the leaves."""
    return (
        [] if isinstance(tree, int) else [tree, *(b for each in tree[1] for b in branches_of(each))]
    )


@dataclass(frozen=True, eq=False)
class CsgModel:
    parts: Sequence[Primitive]
    tree: Tree

    @cached_property
    def regions(self) -> dict[str, Tree]:
        """The inside of each named part of a union, less what is cut from it."""
        found: dict[str, list[Tree]] = {}
        for leaf, tree, is_joined in _insides(self.tree):
            if is_joined and (name := self.parts[leaf].name):
                found.setdefault(name, []).append(tree)
        return {name: ("|", tuple(trees)) for name, trees in found.items()}

    @cached_property
    def with_sides(self) -> int | None:
        """The part whose sides keep their names."""
        return next((k for k, p in enumerate(self.parts) if p.sides and not p.name), None)

    def cuts(self, tree: Tree | None = None) -> Iterator[tuple[Tree, Tree]]:
        """Each hole, with what it is cut from."""
        tree = self.tree if tree is None else tree
        if isinstance(tree, int):
            return
        for operand in tree[1]:
            yield from self.cuts(operand)
        for hole in tree[1][1:] if tree[0] == "-" else ():
            for each in hole[1] if not isinstance(hole, int) and hole[0] == "|" else [hole]:
                yield each, tree[1][0]

    def text(self, tree: Tree) -> str:
        if isinstance(tree, int):
            return self.parts[tree].text
        shown = [self.text(operand) for operand in tree[1][:3]] + ["…"] * (len(tree[1]) > 3)
        return f"({f' {tree[0]} '.join(shown)})"

    def require_substance(self, has_volume: Callable[[Tree], bool]) -> None:
        """No hole may miss, and something must be left."""
        for hole, whole in self.cuts():
            if not has_volume(("&", (whole, hole))):
                if not has_volume(whole):
                    raise self._empty(whole, has_volume)
                raise ProblemError(
                    f"The hole {self.text(hole)} misses {self.text(whole)}: it lies outside, and "
                    "cuts nothing away."
                )
        if not has_volume(self.tree):
            raise self._empty(self.tree, has_volume)

    def _empty(self, tree: Any, has_volume: Callable[[Tree], bool]) -> ProblemError:
        for operand in tree[1][:1] if tree[0] == "-" else tree[1]:
            if not isinstance(operand, int) and not has_volume(operand):
                return self._empty(operand, has_volume)
        cause = "have nothing in common" if tree[0] == "&" else "leave nothing of the first"
        return ProblemError(f"The shape is empty: the parts of {self.text(tree)} {cause}.")

    def touching(self, parts: Sequence[int], point: np.ndarray) -> ProblemError:
        texts = listing(self.parts[k].text for k in sorted(set(parts)))
        return ProblemError(
            f"The outlines of {texts} only touch at {point_text(point)}, and no cell fits between "
            "them there. Let them overlap, or leave a gap."
        )


def _insides(tree: Tree) -> Iterator[tuple[int, Tree, bool]]:
    """Each part that adds to the shape, what is left of it, and whether it is in a union."""
    if isinstance(tree, int):
        yield tree, tree, False
        return
    operator, operands = tree
    for k, operand in enumerate(operands[:1] if operator == "-" else operands):
        for leaf, own, is_joined in _insides(operand):
            clipped = operator, (*operands[:k], own, *operands[k + 1 :])
            yield leaf, own if operator == "|" else clipped, is_joined or operator == "|"


def line_mesh(model: CsgModel, across: int) -> Mesh:
    """Of combined intervals, with a node at every end that is left."""
    ends = np.array([part.data for part in model.parts]).reshape(-1, 2)
    ticks = np.unique(ends)
    ticks = ticks[np.diff(ticks, prepend=-np.inf) > 1e-12 * np.ptp(ticks)]
    middles = (ticks[1:] + ticks[:-1]) / 2
    within = (ends[:, :1] < middles) & (middles < ends[:, 1:])
    model.require_substance(lambda tree: bool(evaluate(tree, within).any()))
    kept = np.flatnonzero(evaluate(model.tree, within))
    lengths, low, high = np.diff(ticks), ticks[kept[0]], ticks[kept[-1] + 1]
    require_memory(100 * across, f"A mesh with cells={across}")
    counts = np.maximum(np.round(across * np.minimum(lengths / (high - low), 1)), 1).astype(int)
    nodes, spans = np.append(0, counts.cumsum()), np.arange(len(counts)).repeat(counts)
    x = np.interp(np.arange(nodes[-1] + 1), nodes, ticks)
    starts = np.flatnonzero(np.isin(spans, kept))
    cells = np.column_stack([starts, starts + 1])
    regions = {name: evaluate(tree, within)[spans[starts]] for name, tree in model.regions.items()}
    boundaries = {"left": [cells[0, 0]], "right": [cells[-1, 1]]}
    for part, own in zip(model.parts, ends, strict=True):
        left = np.intersect1d(nodes[abs(ticks[:, None] - own).argmin(axis=0)], cells)
        if part.name and len(left):
            boundaries[part.name] = [*boundaries.get(part.name, []), *left]
    return Mesh(x, cells, regions, {name: np.reshape(b, (-1, 1)) for name, b in boundaries.items()})
