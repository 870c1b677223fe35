"""Tetrahedra in combined solids and in those of STEP files, from Netgen."""

from __future__ import annotations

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
from ..elements.lattice import lattice_nodes, lattice_points
from ..elements.quadrature import cell_rule
from .bisection import with_curves
from .csg import CsgModel, Primitive, branches_of
from .curving import projected_cells, with_file_nodes
from .geometry import MappedGeometry, cell_volumes, extent, least_stretch, mapped_cells, point_text
from .mesh import Mesh
from .rows import match_rows, number_rows
from .surfaces import Quadric, SurfaceFacets
from .triangulation import Triangulation

STEP_DEGREE = 4  # of the cells on a STEP file's curved faces, whose formulas are not kept
_BYTES_PER_CELL = 600
_ON_SURFACE = 1e-6  # relative to the solid


class _Failure(ProblemError):
    """Netgen's own."""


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
        run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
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
    failure = ""
    # Smaller cells on the curves are the cure for most failures.
    for curvature in (2.0, 3.0, 5.0):
        try:
            answer = _ask_netgen(request | {"curvature": curvature})
        except _Failure as error:
            failure = str(error)
            continue
        model.require_substance(answer["filled"].__getitem__)
        if "contact" in answer:
            names, point = answer["contact"]
            raise model.touching(_parts_of(names), point.round(5) * size + frame[0] + 0.0)
        mesh, failure = _built(model, answer, frame)
        if mesh is not None:
            return mesh
    raise ProblemError(
        f"{model.text(model.tree)} could not be meshed with cells={across}. {failure} Faces that "
        "only touch, or nearly so, are the usual cause."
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
) -> tuple[Mesh | None, str]:
    """The mesh, or what is wrong with it."""
    points, facets = answer["points"] * frame[1] + frame[0], answer["facets"]
    if not len(answer["cells"]) or len(np.unique(answer["cells"])) < len(points):
        return None, "Netgen left a part of it empty."
    regions = dict(zip(model.regions, answer["regions"], strict=True))
    plain = Mesh(points, answer["cells"], {k: cells for k, cells in regions.items() if cells.any()})
    outer = plain._topology.facet_vertices(plain._topology.exterior)
    is_outer = match_rows(outer, facets) >= 0
    surfaces, labels, named = _surfaces(model, answer, points, is_outer, _ON_SURFACE * frame[1])
    _refuse_pinches(model, answer, points, is_outer)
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
        return None, "Some of its faces lie on none of its parts."
    elif (curves := SurfaceFacets(Quadric.stacked(surfaces), facets, labels)).is_curved.any():
        mesh = with_curves(_on_surfaces(mesh, curves), curves)
        curved = mesh._with_curved(projected_cells(mesh, 3))
    else:
        curved = mesh
    cells = mapped_cells(curved)
    if (stretch := least_stretch(curved, cells)).min(initial=1) <= 0:
        place = mesh.points[mesh.cells[cells[stretch.argmin()]]].mean(axis=0)
        return None, f"Near {point_text(place)} its cells turn inside out when they are curved."
    if abs(_volume(curved) / frame[1] ** 3 / answer["volume"] - 1) > 2e-3:
        return None, "Its cells do not fill it."
    return mesh, ""


def _on_surfaces(mesh: Mesh, curves: SurfaceFacets) -> Mesh:
    """Open CASCADE finds the curves in which surfaces meet only to about seven digits."""
    vertices, labels = curves.entities(0, curved_only=False)
    points = mesh.points.copy()
    moved = curves.projected(points[vertices], labels)
    is_small = abs(moved - points[vertices]).max(axis=(1, 2)) < 10 * _ON_SURFACE * extent(mesh)
    points[vertices[is_small]] = moved[is_small]
    return Mesh._unchecked(points, mesh.cells, mesh.regions, mesh.boundaries)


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
    model: CsgModel, answer: dict[str, Any], points: np.ndarray, is_outer: np.ndarray, close: float
) -> tuple[list[Quadric], np.ndarray, dict[str, np.ndarray]]:
    """The parts' surfaces, the one that each facet lies on, and the facets of each name."""
    facets, faces = answer["facets"], answer["faces"]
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
            is_on &= ~is_flat  # all nodes of a small cap may lie on its rim
        else:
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
    for face, text in enumerate(answer["face names"]):
        for number in _parts_of([text]):
            if model.parts[number].kind == "step":
                add(model.parts[number].name, faces == face)
                add(text.partition(":")[2], faces == face)
    return surfaces, labels, named


def _refuse_pinches(
    model: CsgModel, answer: dict[str, Any], points: np.ndarray, is_outer: np.ndarray
) -> None:
    """Edges at which more than two outer facets meet."""
    edges = answer["facets"][is_outer][:, simplex(2).entities(1)].reshape(-1, 2)
    ranks = number_rows(edges)[1]
    for rank in np.flatnonzero(np.bincount(ranks) > 2)[:1]:
        faces = answer["faces"][is_outer].repeat(3)[ranks == rank]
        parts = _parts_of([answer["face names"][face] for face in faces])
        raise model.touching(parts, points[edges[ranks == rank][0]].mean(axis=0).round(9) + 0.0)


def _volume(mesh: Triangulation) -> float:
    """With its curves."""
    cell, cells = mesh._cell, mapped_cells(mesh)
    rule = cell_rule(cell, cell.dim * mesh._degree)
    parts = (
        MappedGeometry(mesh, cells[block], rule.points).determinant
        for block in blocks(len(cells), 256)
    )
    return np.delete(cell_volumes(mesh), cells).sum() + sum(
        abs(rule.weights @ part).sum() for part in parts
    )
