"""From a mesh file to a `Mesh`."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from reprlib import repr as brief

import numpy as np

from ..base.errors import ProblemError, listing, warn
from ..base.files import PathLike
from ..elements.cell import ReferenceCell, simplex
from ..mesh.arrays import LARGEST_COORDINATE
from ..mesh.checks import check_fit, refuse_tangled_cells, warn_of_unjoined_pieces
from ..mesh.curving import with_file_nodes
from ..mesh.geometry import positively_oriented
from ..mesh.mesh import FIT_CHECK_LIMIT, Mesh
from ..mesh.rows import match_rows, number_rows
from ..mesh.topology import Topology, topology_of
from .decoding import read_bytes
from .formats.abaqus import read_abaqus
from .formats.contents import TETRAHEDRON, TRIANGLE, Block, CellKind, Contents, Groups
from .formats.gmsh import read_gmsh
from .formats.medit import read_medit
from .formats.splitting import split_cells, split_facets
from .formats.vtk_legacy import read_vtk
from .formats.vtu import read_vtu

# By suffix: the format's name, and a mark near the start of its files.
FORMATS = {
    ".msh": ("Gmsh", rb"^\s*\$(MeshFormat|Comments)"),
    ".vtk": ("VTK", rb"\A\s*#\s*vtk DataFile"),
    ".vtu": ("VTU", rb"<VTKFile"),
    ".inp": ("Abaqus", rb"^[ \t]*\*(\*|heading|node|part|include)"),
    ".mesh": ("Medit", rb"^\s*(MeshVersionFormatted|Dimension\s+\d\s+Vertices\s+\d+\s+[-+.\d])"),
}


def read_mesh(path: PathLike, *, native: bool = False) -> Mesh:
    """Read a Gmsh (2.2 or 4.1), VTK, VTU, Medit or Abaqus file, with its groups.

    Other cells than simplices are split, and curved cells are straightened, with a warning.
    With `native`, quadrilaterals, hexahedra and curved cells are kept if all are of one kind.
    A group that has only a number is named by that number, as text.
    """
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"read_mesh takes the path of a file, not {type(path).__name__}.")
    if not isinstance(native, bool | np.bool_):
        raise ProblemError(f"native is True or False, not {brief(native)}.")
    try:
        return _build(_read_contents(Path(path)), Path(path).name, native)
    except ProblemError as error:
        raise ProblemError(f'Cannot read the mesh "{os.fspath(path)}". {error}') from None


def _read_contents(path: Path) -> Contents:
    data = read_bytes(path)
    suffix = _recognise(data, path.suffix.lower())
    readers: dict[str, Callable[[bytes], Contents]] = {".msh": read_gmsh, ".mesh": read_medit}
    readers |= {
        ".vtk": read_vtk,
        ".vtu": read_vtu,
        ".inp": partial(read_abaqus, folder=path.parent),
    }
    try:
        with np.errstate(all="ignore"):
            return readers[suffix](data)
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        # A line with too few words, or a word that is no number, can stand anywhere.
        raise ProblemError(
            f"This {FORMATS[suffix][0]} file is cut short or damaged ({str(error)[:100]})."
        ) from None


def _recognise(data: bytes, suffix: str) -> str:
    """The format's usual suffix. What a file holds counts for more than what it is called."""
    if not data.strip():
        raise ProblemError("It is empty.")
    for candidate in sorted(FORMATS, key=lambda other: other != suffix):
        if re.search(FORMATS[candidate][1], data[:4096], re.MULTILINE | re.IGNORECASE):
            return candidate
    known = listing((f"{name} ({usual})" for usual, (name, _) in FORMATS.items()), "or")
    raise ProblemError(f"It does not start as a {known} file does.")


def _build(contents: Contents, name: str, native: bool) -> Mesh:
    blocks = [block for block in contents.blocks if block.nodes.size]
    dim = max((block.kind.dim for block in blocks), default=0)
    if dim == 0:
        raise ProblemError("It has no cells.")
    points = _checked_points(contents.points, blocks)
    cell_blocks = [block for block in blocks if block.kind.dim == dim]
    merged = _by_kind(cell_blocks)
    own = _only_cell(merged)
    if is_kept := native and own is not None:
        cell, cells, regions = own or simplex(dim), merged[0].nodes, merged[0].groups
    else:
        cell, (points, cells, regions) = simplex(dim), _cells(points, merged)
    facet_blocks = [block for block in blocks if block.kind.dim == dim - 1 and block.groups]
    topology = topology_of(cells, len(points), cell)
    listed = _boundaries(points, _by_kind(facet_blocks), topology)
    spanned = _spanned(contents.node_sets, regions, topology)
    boundaries = listed | {key: facets for key, facets in spanned.items() if key not in listed}
    mesh = Mesh(points, cells, regions, boundaries, cell_type=cell.name())
    if len(cells) > FIT_CHECK_LIMIT:
        check_fit(mesh)
    warn_of_unjoined_pieces(mesh)
    if is_kept:
        return _with_curved_cells(mesh, points, cells, cell_blocks, name)
    advice = ""
    if native:
        advice = (
            " Only a mesh of one kind of cell is kept, with no wedges, pyramids or collapsed edges."
        )
    elif own:
        advice = " To keep them, read it with native=True, or in a problem file native = true."
    _warn_of_changes(cell_blocks, name, advice)
    cells = (
        positively_oriented(mesh.points, mesh.cells) if _split_kinds(cell_blocks) else mesh.cells
    )
    return Mesh._unchecked(mesh.points, cells, mesh.regions, mesh.boundaries)


def _only_cell(blocks: list[Block]) -> ReferenceCell | None:
    is_collapsed = (np.diff(np.sort(blocks[0].nodes)) == 0).any()
    return None if blocks[1:] or is_collapsed else blocks[0].kind.cell


def _with_curved_cells(
    mesh: Mesh, points: np.ndarray, cells: np.ndarray, blocks: list[Block], name: str
) -> Mesh:
    """`points` and `cells` are the file's."""
    if mesh._dim == 1 or all(block.nodes.shape[1] == cells.shape[1] for block in blocks):
        return mesh
    first, count = blocks[0], blocks[0].nodes.shape[1]
    order = first.order(mesh._cell, count) if first.order else None
    if order is None or any(block.nodes.shape[1] != count for block in blocks):
        cause = "they are of several degrees, or of a type whose nodes are not known"
        warn("file", f'In reading "{name}", its curved cells were straightened, since {cause}.')
        return mesh
    nodes = np.vstack([block.nodes for block in blocks])
    nodes = nodes[match_rows(nodes[:, : cells.shape[1]], cells)]
    axes = np.sort(
        np.argsort(-np.ptp(points[np.unique(cells)], axis=0), kind="stable")[: mesh._dim]
    )
    curved = with_file_nodes(mesh, mesh.cells, points[:, axes][nodes], *order)
    refuse_tangled_cells(curved)
    return curved


def _checked_points(points: np.ndarray, blocks: list[Block]) -> np.ndarray:
    """With three coordinates each."""
    for block in blocks:
        for node in block.nodes[(block.nodes < 0) | (block.nodes >= len(points))][:1]:
            raise ProblemError(f"It uses node {node}, but does not define it.")
    with np.errstate(invalid="ignore"):
        points = points.astype(float)
    if not 1 <= points.shape[1] <= 3 or not (np.abs(points) < LARGEST_COORDINATE).all():
        raise ProblemError("Not all of its nodes have one to three finite coordinates.")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _by_kind(blocks: list[Block]) -> list[Block]:
    """One block for each kind, with corners only, in which no element is repeated."""
    kinds: dict[CellKind, list[Block]] = defaultdict(list)
    for block in blocks:
        kinds[block.kind].append(block)
    merged = []
    for kind, alike in kinds.items():
        corners, groups = _stacked((b.nodes[:, : kind.n_corners], b.groups) for b in alike)
        first, ranks = number_rows(corners)
        kept = np.sort(first)
        places = np.searchsorted(kept, first)[ranks]
        groups = {name: places[rows] for name, rows in groups.items()}
        merged.append(Block(kind, corners[kept], groups))
    return merged


def _stacked(parts: Iterable[tuple[np.ndarray, Groups]]) -> tuple[np.ndarray, Groups]:
    tables, members, start = [], defaultdict(list), 0
    for table, groups in parts:
        for name, rows in groups.items():
            members[name].append(start + rows)
        tables.append(table)
        start += len(table)
    return np.concatenate(tables), {name: np.concatenate(rows) for name, rows in members.items()}


def _inherited(groups: Groups, parents: np.ndarray) -> Groups:
    return {name: np.flatnonzero(np.isin(parents, rows)) for name, rows in groups.items()}


def _cells(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray, Groups]:
    parts = []
    for kind, corners, groups, _ in blocks:
        points, simplices, parents = split_cells(points, corners, kind)
        parts.append((simplices, _inherited(groups, parents)))
    return points, *_stacked(parts)


def _boundaries(points: np.ndarray, blocks: list[Block], topology: Topology) -> Groups:
    if not blocks:
        return {}
    if topology.cell.is_simplex:
        splits = [(*split_facets(points, block.nodes), block.groups) for block in blocks]
    else:  # a triangle is padded to a row that matches no face
        corners = np.arange(topology.cell.facets.shape[1])
        splits = [
            (b.nodes.take(corners, 1, mode="clip"), np.arange(len(b.nodes)), b.groups)
            for b in blocks
        ]
    facets, groups = _stacked((part, _inherited(own, parents)) for part, parents, own in splits)
    real = topology.search(facets).cells >= 0
    if stray := [f'"{name}"' for name, rows in groups.items() if not real[rows].all()]:
        warn("file", f"Elements of {listing(stray)} that are no side of any cell are left out.")
    return {name: facets[rows[real[rows]]] for name, rows in groups.items() if real[rows].any()}


def _spanned(node_sets: Groups, regions: Groups, topology: Topology) -> Groups:
    """The outer facets that each set of nodes spans, or the inner ones if it spans no outer one."""
    boundaries = {}
    for name, nodes in node_sets.items():
        # Abaqus/CAE writes a set of nodes beside each region.
        if name in regions and np.isin(topology.cells[regions[name]], nodes).all():
            continue
        facets = topology.facet_vertices(topology.facets_among(nodes))
        outer = match_rows(topology.facet_vertices(topology.exterior), facets) >= 0
        if len(facets):
            boundaries[name] = facets[outer] if outer.any() else facets
    return boundaries


def _split_kinds(blocks: list[Block]) -> list[str]:
    return sorted({kind.plural for kind, *_ in blocks if kind.n_corners > kind.dim + 1})


def _warn_of_changes(blocks: list[Block], name: str, advice: str) -> None:
    changes = []
    if kinds := _split_kinds(blocks):
        simplices = (TRIANGLE if blocks[0].kind.dim == 2 else TETRAHEDRON).plural
        changes.append(f"its {listing(kinds)} were split into {simplices}")
    if any(block.nodes.shape[1] > block.kind.n_corners for block in blocks):
        changes.append("its curved (higher-order) cells were straightened, keeping their corners")
    if changes:
        warn("file", f'In reading "{name}", {listing(changes)}.{advice}')
