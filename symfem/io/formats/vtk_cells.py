"""What VTK's legacy and XML formats share: cell types, and groups that are stored as cell data."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from ...base.errors import ProblemError, listing, warn
from ...mesh.arrays import groups_by_label
from . import contents
from .contents import Block, CellKind, Groups, rows_at
from .node_orders import vtk_order

# Linear types, then curved ones, then those of any degree.
TYPE_NUMBERS = {
    contents.POINT: (1, 2),
    contents.SEGMENT: (3, 21, 35, 68, 75),
    contents.TRIANGLE: (5, 22, 34, 69, 76),
    contents.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    contents.TETRAHEDRON: (10, 24, 71, 78),
    contents.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
    contents.WEDGE: (13, 26, 31, 32, 73, 80),
    contents.PYRAMID: (14, 27, 37),
}
KINDS = {number: kind for kind, numbers in TYPE_NUMBERS.items() for number in numbers}
EMPTY, POLYLINE, POLYGON = 0, 4, 7
BY_SIZE = {
    (POLYLINE, 2): contents.SEGMENT,
    (POLYGON, 3): contents.TRIANGLE,
    (POLYGON, 4): contents.QUADRILATERAL,
}
# Pixels and voxels list their corners row by row instead of going round.
CORNER_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}

UNDERSTOOD = (22, 23, 24, 25, 28, 29, 69, 71)  # the curved types that can be kept
GROUP_FIELD = re.compile(
    r"gmsh:physical|medit:ref|cellentityids|"
    r"(mat|material|region|(sub)?domain|group|attribute|(cell_?)?(tag|marker|label))s?(_?ids?)?",
    re.IGNORECASE,
)
BOOKKEEPING_FIELD = re.compile(r"vtk.*|gmsh:.*|global.*|pedigree.*", re.IGNORECASE)
MOST_UNNAMED_GROUPS = 100


def vtk_blocks(
    types: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    nodes: np.ndarray,
    fields: Mapping[str, np.ndarray],
) -> list[Block]:
    """Cell k has the type `types[k]` and the `sizes[k]` nodes from `nodes[starts[k]]` on."""
    if not len(types) == len(starts) == len(sizes):
        raise ProblemError(f"It has {len(starts):,} cells, but {len(types):,} cell types.")
    labels = _labels(fields, len(types))
    blocks = []
    for number in np.unique(types[types != EMPTY]).tolist():
        for size in np.unique(sizes[types == number]).tolist():
            chosen = np.flatnonzero((types == number) & (sizes == size))
            kind, rows = _kind(number, size), rows_at(nodes, starts[chosen], size)
            groups: Groups = {
                prefix + label: members
                for prefix, values in labels
                for label, members in groups_by_label(values[chosen]).items()
                if label
            }
            rows = rows[:, CORNER_ORDERS.get(number, slice(None))]
            blocks.append(Block(kind, rows, groups, vtk_order if number in UNDERSTOOD else None))
    return blocks


def _kind(number: int, size: int) -> CellKind:
    kind = KINDS.get(number) or BY_SIZE.get((number, size))
    if kind is None or size < kind.n_corners:
        raise ProblemError(
            f"It has cells of VTK's type {number} with {size} nodes, which are not supported. "
            "ParaView's Tetrahedralize filter turns them into triangles or tetrahedra."
        )
    return kind


def _labels(fields: Mapping[str, np.ndarray], n_cells: int) -> list[tuple[str, np.ndarray]]:
    """The fields that stand for groups, each with what its groups' names start with."""
    scalars = {name: values for name, values in fields.items() if len(values) == n_cells}
    customary = {name: values for name, values in scalars.items() if GROUP_FIELD.fullmatch(name)}
    texts = {name: values for name, values in customary.items() if values.dtype.kind == "U"}
    numbers = {
        name: values
        for name, values in customary.items()
        if name not in texts and (values == np.floor(values)).all()
    } or {
        name: values
        for name, values in scalars.items()
        if values.dtype.kind in "iu"
        and not BOOKKEEPING_FIELD.fullmatch(name)
        and len(np.unique(values)) <= MOST_UNNAMED_GROUPS
    }
    if not (numbers or texts) and (lost := [f'"{n}"' for n in fields if GROUP_FIELD.fullmatch(n)]):
        warn(
            "file",
            f"The mesh gets no groups from its cell data {listing(lost)}. That takes one whole "
            "number or one name for each cell.",
        )
    return [
        (f"{name}_" * (len(chosen) > 1), values)
        for chosen in (numbers, texts)
        for name, values in chosen.items()
    ]
