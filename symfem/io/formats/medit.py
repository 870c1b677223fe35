"""Medit's text format, which FreeFem and Mmg also write."""

from __future__ import annotations

import re

import numpy as np

from ...base.errors import ProblemError, warn
from ..decoding import decode
from . import contents
from .contents import Block, Contents, Numbering, parse_floats, tagged_groups, whole

# For each kind, the names of its sections and how many nodes their elements have.
NODE_COUNTS = {
    contents.SEGMENT: {"edges": 2, "edgesp2": 3},
    contents.TRIANGLE: {"triangles": 3, "trianglesp2": 6},
    contents.QUADRILATERAL: {"quadrilaterals": 4, "quadrilateralsq2": 9},
    contents.TETRAHEDRON: {"tetrahedra": 4, "tetrahedrap2": 10},
    contents.PYRAMID: {"pyramids": 5},
    contents.WEDGE: {"prisms": 6, "pentahedra": 6},
    contents.HEXAHEDRON: {"hexahedra": 8, "hexaedra": 8, "hexahedraq2": 27},
}
SECTIONS = {name: (kind, n) for kind, names in NODE_COUNTS.items() for name, n in names.items()}


def read_medit(data: bytes) -> Contents:
    _, *parts = re.split(rb"(?<!\S)([A-Za-z]\w*)", re.sub(rb'#.*|"[^"]*"', b"", data))
    sections = list(zip((decode(name).lower() for name in parts[::2]), parts[1::2], strict=True))
    named = dict(sections)
    for name in "dimension", "vertices":
        if name not in named:
            raise ProblemError(f"It has no {name.title()} section.")
    points = _table("vertices", named["vertices"], int(named["dimension"]) + 1)[:, :-1]
    numbering = Numbering(np.arange(1, len(points) + 1))
    blocks = []
    for name, body in sections:
        if name in SECTIONS:
            kind, n_nodes = SECTIONS[name]
            rows = whole(_table(name, body, n_nodes + 1))
            blocks.append(Block(kind, numbering[rows[:, :-1]], tagged_groups(rows[:, -1])))
    if blocks and "end" not in named:
        warn("file", "The mesh file does not close with End: it may have been cut short.")
    return Contents(points, blocks)


def _table(name: str, body: bytes, width: int) -> np.ndarray:
    """A count, and then that many rows, each of which ends with its group's number."""
    values = parse_floats(body.split())
    if len(values) == 0 or len(values) - 1 != values[0] * width:
        raise ProblemError(
            f"Its {name.title()} section does not have as many rows of {width} numbers as it "
            "announces: it is cut short or damaged."
        )
    return values[1:].reshape(-1, width)
