"""Tetrahedra in combined solids and in those of STEP files, from Netgen."""

from __future__ import annotations

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import blocks
from ..base.errors import ProblemError
from ..base.limits import require_memory
from ..elements.cell import simplex
from ..elements.gauss import gauss_rule
from ..elements.lattice import lattice_nodes, lattice_points
from .csg import CsgModel, Primitive, branches_of
from .curving import projected_cells, with_bends, with_file_nodes
from .geometry import (
    MappedGeometry,
    cell_sizes,
    cell_volumes,
    extent,
    least_stretch,
    mapped_cells,
    point_text,
)
from .mesh import Mesh
from .rows import match_rows
from .surfaces import Quadric, SurfaceFacets
from .triangulation import Triangulation
from .untangling import untangling_bends

STEP_DEGREE = 4  # of the cells on a STEP file's curved faces, whose formulas are not kept
_BYTES_PER_CELL = 600
_CELLS_PER_RADIUS, _MOST_ATTEMPTS = 3.0, 5
_GOOD = 0.3  # the least det J of a curved cell over its mean
_ON_SURFACE = 1e-6  # relative to the solid
_BODY = re.compile(rb"#\d+\s*=[^;']*?(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP)\s*\(")


class _Failure(ProblemError):
    """One that smaller cells may cure."""


def require_netgen() -> None:
    if find_spec("netgen") is None:
        raise ProblemError(
            'Solids other than a box need Netgen. Install it with pip install ".[cad]" in '
            "a clone of symfem."
        )


def _ask_netgen(request: dict[str, Any]) -> dict[str, Any]:
    require_netgen()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request").write_bytes(pickle.dumps(request))
        command = [sys.executable, "-P", str(Path(__file__).with_name("netgen_worker.py"))]
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, filter(None, sys.path)))}
        run = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | paths,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if Path(folder, "answer").exists():
            return pickle.loads(Path(folder, "answer").read_bytes())
    output = re.sub(r"\x1b\[[\d;]*m|\*{3,}", "", (run.stdout + run.stderr).decode(errors="replace"))
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    cause = next((line for line in lines if "ERR" in line), lines[-1] if lines else "it crashed")
    raise _Failure(f"Netgen failed: {cause[:200].rstrip('.')}.")


def inspect_step(data: bytes) -> tuple[np.ndarray, list[str]]:
    """The lowest and the highest corner of its box, and the names of its faces."""
    if not (answer := _ask_netgen({"step": data})):
        raise ProblemError("It holds no solid: it has only surfaces or curves, or is damaged.")
    if answer["bodies"] < (stated := len(_BODY.findall(data))):
        raise ProblemError(
            f"Only {answer['bodies']} of its {stated} bodies could be read. The others are "
            "damaged, or lie outside its first product: save them as one part or one assembly."
        )
    return answer["box"], answer["names"]


def solid_mesh(model: CsgModel, across: int, bounds: np.ndarray) -> Mesh:
    """`bounds` are two corners of a box that holds the solid."""
    size = float(np.ptp(bounds, axis=0).max()) or 1.0
    filled = min(abs(np.ptp(bounds, axis=0) / size).prod(), 1)
    require_memory(
        int(5 * _BYTES_PER_CELL * filled * min(across, 10**9) ** 3), f"A mesh with cells={across}"
    )
    has_step = any(part.kind == "step" for part in model.parts)
    frame = bounds.mean(axis=0), size
    request = _request(model, frame) | {"across": across, "degree": STEP_DEGREE}
    request["lattice"] = (
        np.array(lattice_nodes(simplex(3), STEP_DEGREE)) / STEP_DEGREE if has_step else None
    )
    failure, curvature, finer = "", _CELLS_PER_RADIUS, np.zeros((0, 4))
    for attempt in range(_MOST_ATTEMPTS):
        try:
            answer = _ask_netgen(request | {"curvature": curvature, "finer": finer})
            model.require_substance(answer["filled"].__getitem__)
            if "contact" in answer:
                names, point = answer["contact"]
                raise model.touching(_parts_of(names), point.round(5) * size + frame[0] + 0.0)
            mesh, curved = _built(model, answer, frame)
        except _Failure as error:
            if failure.startswith("Netgen"):
                break
            failure, curvature = str(error), 1.5 * curvature
            continue
        if not len(poor := _poor_cells(curved, _GOOD / 3)):
            if abs(_volume(curved) / size**3 / answer["volume"] - 1) < 1e-3:
                return mesh
            failure, curvature = "Its cells do not fill it.", 1.5 * curvature
            continue
        # In a thin wall the curves bulge through the cells, which must be smaller there.
        centres = mesh.points[mesh.cells[poor]].mean(axis=1)
        failure = f"Near {point_text(centres[0])} its cells turn inside out when they are curved."
        wanted = np.column_stack([centres - frame[0], 0.3 * 0.7**attempt * cell_sizes(mesh)[poor]])
        finer = np.vstack([finer, wanted / size])
    raise ProblemError(
        f"{model.text(model.tree)} could not be meshed with cells={across}. {failure} Faces that "
        "only touch, or nearly so, and pointed tips are the usual causes. Another mesher, such as "
        "Gmsh, may cope: read_mesh(path, native=True) takes its result."
    )


def _parts_of(names: list[str]) -> list[int]:
    return [int(found[1]) for name in names if (found := re.match(r"(\d+):", str(name)))]


def _request(model: CsgModel, frame: tuple[np.ndarray, float]) -> dict[str, Any]:
    def scaled(part: Primitive) -> Any:
        if part.kind == "step":
            return part.data
        shifts = np.array([frame[0]] * len(part.data))
        shifts[-1] *= part.kind == "box"  # the others end in a radius
        return (part.data - shifts) / frame[1]

    parts = [(part.kind, scaled(part)) for part in model.parts]
    cuts = [tree for hole, whole in model.cuts() for tree in (whole, ("&", (whole, hole)))]
    return {
        "parts": parts,
        "frame": frame,
        "tree": model.tree,
        "questions": list(dict.fromkeys([*cuts, model.tree, *branches_of(model.tree)])),
        "required": [model.tree, *(("&", (whole, hole)) for hole, whole in model.cuts())],
        "regions": list(model.regions.values()),
        "box": None if model.with_sides is None else parts[model.with_sides][1],
    }


def _built(
    model: CsgModel, answer: dict[str, Any], frame: tuple[np.ndarray, float]
) -> tuple[Mesh, Mesh]:
    """The mesh, and the same with its cells curved."""
    points, facets = answer["points"] * frame[1] + frame[0], answer["facets"]
    if not len(answer["cells"]) or len(np.unique(answer["cells"])) < len(points):
        raise _Failure("Netgen left a part of it empty.")
    regions = dict(zip(model.regions, answer["regions"], strict=True))
    plain = Mesh(points, answer["cells"], {k: cells for k, cells in regions.items() if cells.any()})
    outer = plain._topology.facet_vertices(plain._topology.exterior)
    is_outer = match_rows(outer, facets) >= 0
    _refuse_pinches(model, answer, points, is_outer)
    surfaces, labels, named = _surfaces(model, answer, frame, is_outer)
    mesh = Mesh._unchecked(
        points, plain.cells, plain.regions, {k: facets[own] for k, own in named.items()}
    )
    if "nodes" in answer:
        mesh = curved = with_file_nodes(
            mesh,
            answer["cells"],
            answer["nodes"] * frame[1] + frame[0],
            lattice_points(mesh._cell, STEP_DEGREE),
            STEP_DEGREE,
        )
    elif (labels < 0).any():
        raise _Failure("Some of its faces lie on none of its parts.")
    elif (curves := SurfaceFacets(Quadric.stacked(surfaces), facets, labels)).is_curved.any():
        mesh = _on_surfaces(mesh, curves)
        curved = mesh._with_curved(projected_cells(mesh, 3))
    else:
        curved = mesh
    if not len(poor := _poor_cells(curved, _GOOD)):
        return mesh, curved
    assert curved._curved is not None
    bends = untangling_bends(curved, poor, facets)
    curved = curved._with_curved(with_bends(curved, curved._curved, bends))
    if mesh._curves is None:
        return curved, curved
    curves = mesh._curves._replace(bends=bends)
    return Mesh._unchecked(mesh.points, mesh.cells, mesh.regions, mesh.boundaries, curves), curved


def _poor_cells(mesh: Mesh, least: float) -> np.ndarray:
    cells = mapped_cells(mesh)
    return cells[least_stretch(mesh, cells) < least]


def _on_surfaces(mesh: Mesh, curves: SurfaceFacets) -> Mesh:
    """Open CASCADE finds the curves in which surfaces meet only to about seven digits."""
    vertices, labels = curves.entities(0, curved_only=False)
    points = mesh.points.copy()
    moved = curves.projected(points[vertices], labels)
    is_small = abs(moved - points[vertices]).max(axis=(1, 2)) < 10 * _ON_SURFACE * extent(mesh)
    points[vertices[is_small]] = moved[is_small]
    return Mesh._unchecked(points, mesh.cells, mesh.regions, mesh.boundaries, curves)


def _faces_of(part: Primitive) -> Iterator[Quadric]:
    """Planes first. All are negative inside the part."""
    if part.kind == "box":
        for axis in np.eye(3):
            yield from (Quadric.plane(part.data[0], -axis), Quadric.plane(part.data[1], axis))
    elif part.kind == "ball":
        yield Quadric.curved(part.data[0], np.eye(3) / part.data[1, 0])
    elif part.kind == "cylinder":
        axis = (part.data[1] - part.data[0]) / np.linalg.norm(part.data[1] - part.data[0])
        yield from (Quadric.plane(part.data[0], -axis), Quadric.plane(part.data[1], axis))
        yield Quadric.curved(part.data[0], (np.eye(3) - np.outer(axis, axis)) / part.data[2, 0])


def _surfaces(
    model: CsgModel, answer: dict[str, Any], frame: tuple[np.ndarray, float], is_outer: np.ndarray
) -> tuple[list[Quadric], np.ndarray, dict[str, np.ndarray]]:
    """The parts' surfaces, the one that each facet lies on, and the facets of each name."""
    facets, faces, close = answer["facets"], answer["faces"], _ON_SURFACE * frame[1]
    points, centres = (answer[key] * frame[1] + frame[0] for key in ("points", "centres"))
    surfaces: list[Quadric] = []
    labels, is_flat = np.full(len(facets), -1), np.zeros(len(facets), bool)
    named: dict[str, np.ndarray] = {}

    def add(name: str | None, chosen: np.ndarray) -> None:
        if name and chosen.any():
            named[name] = named.get(name, False) | chosen

    own = [list(_faces_of(part)) for part in model.parts]
    order = sorted(
        ((q, k, j) for k, qs in enumerate(own) for j, q in enumerate(qs)),
        key=lambda e: e[0].matrix.any(),
    )
    for quadric, number, side in order:
        is_on = (abs(quadric.offsets(points)[0]) < close)[facets].all(axis=1)
        is_on &= ~np.isin(faces, faces[~is_on])  # a face lies on a surface as a whole
        if quadric.matrix.any():
            is_on &= ~is_flat
        else:  # all nodes of a cap, and of the disk beneath it, may lie on their rim
            is_on &= (abs(quadric.offsets(centres)[0]) < close)[faces]
            is_flat |= is_on
        labels[is_on & (labels < 0)] = len(surfaces)
        surfaces.append(quadric)
        middles = points[facets[is_on]].mean(axis=1)
        is_on[is_on] = np.all(
            [(q is quadric) | (q.offsets(middles)[0] < 0) for q in own[number]], axis=0
        )
        add(model.parts[number].name, is_on)
        if number == model.with_sides:
            add(model.parts[number].sides[side], is_on & is_outer)
    for face, origins in enumerate(answer["origins"]):
        numbers, chosen = _parts_of(origins), faces == face
        for number, origin in zip(numbers, origins, strict=False):
            if model.parts[number].kind == "step":
                add(model.parts[number].name, chosen)
                # A face that a union buries is gone, but one between the file's bodies stays.
                add(origin.split(":", 2)[2], chosen & (is_outer | (numbers.count(number) > 1)))
    return surfaces, labels, named


def _refuse_pinches(
    model: CsgModel, answer: dict[str, Any], points: np.ndarray, is_outer: np.ndarray
) -> None:
    """Vertices round which the outer facets do not form one fan."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    facets = answer["facets"][is_outer].astype(np.int64)
    # Each corner of a facet joins two spokes of its vertex.
    spokes = np.array([facets * len(points) + np.roll(facets, k, axis=1) for k in (1, 2)])
    keys, ends = np.unique(spokes, return_inverse=True)
    links = np.ones(facets.size), tuple(ends.reshape(2, -1))
    fans = connected_components(coo_array(links, shape=(len(keys),) * 2), directed=False)[1]
    hubs = keys // len(points)
    counts = np.bincount(hubs[np.unique(fans, return_index=True)[1]])
    for vertex in [*np.flatnonzero(counts > 1), *hubs[np.bincount(ends.ravel()) > 2]][:1]:
        faces = answer["faces"][is_outer][(facets == vertex).any(axis=1)]
        parts = _parts_of([origin for face in faces for origin in answer["origins"][face]])
        raise model.touching(parts, points[vertex].round(8 - int(np.log10(np.ptp(points)))) + 0.0)


def _volume(mesh: Triangulation) -> float:
    """With its curves."""
    cell, cells = mesh._cell, mapped_cells(mesh)
    rule = gauss_rule(cell, cell.dim * mesh._degree)
    parts = (
        MappedGeometry(mesh, cells[block], rule.points).determinant
        for block in blocks(len(cells), 256)
    )
    return np.delete(cell_volumes(mesh), cells).sum() + sum(
        abs(rule.weights @ part).sum() for part in parts
    )
