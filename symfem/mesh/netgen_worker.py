"""All calls of Netgen and Open CASCADE. It runs as a program of its own, in a scratch folder.

On a bad solid those may crash, and they neither heed Ctrl-C nor keep quiet. Requests and answers
are pickles of plain data. Lengths come scaled to about 1, which their tolerances assume.
"""

from __future__ import annotations

import operator
import pickle
from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

_OPERATORS = {"-": operator.sub, "|": operator.add, "&": operator.mul}
_NOTHING, _CONTACT = 1e-14, 1e-6  # a volume, and a distance


def _solid(occ: Any, number: int, kind: str, data: Any, frame: tuple[np.ndarray, float]) -> Any:
    if kind == "step":
        Path("part.step").write_bytes(data)
        solids = list(occ.OCCGeometry("part.step").shape.solids)
        shape = (occ.Glue(solids) if solids[1:] else solids[0]).Move(tuple(-frame[0]))
        shape = shape.Scale((0, 0, 0), 1 / frame[1])
    elif kind == "box":
        shape = occ.Box(*map(tuple, data))
    elif kind == "ball":
        shape = occ.Sphere(tuple(data[0]), data[1, 0])
    else:
        axis = data[1] - data[0]
        shape = occ.Cylinder(occ.Pnt(*data[0]), occ.Dir(*axis), data[2, 0], np.linalg.norm(axis))
    for face in shape.faces:
        face.name = f"{number}:{face.name or ''}"
    return shape


def _evaluated(tree: Any, solids: list[Any]) -> Any:
    """None if it is empty."""
    if isinstance(tree, int):
        return solids[tree]

    def apply(first: Any, second: Any) -> Any:
        if first is None or second is None:
            return {"-": first, "&": None}.get(tree[0], second if first is None else first)
        result = _OPERATORS[tree[0]](first, second)
        return result if _volume(result) > _NOTHING else None

    return reduce(apply, (_evaluated(operand, solids) for operand in tree[1]))


def _volume(shape: Any) -> float:
    return sum(solid.mass for solid in shape.solids)


def _box(shape: Any) -> np.ndarray:
    return np.array([[point.x, point.y, point.z] for point in shape.bounding_box])


def _contacts(shape: Any) -> Iterator[tuple[list[str], np.ndarray]]:
    """Faces of different parts that meet, though they have no edge or vertex in common."""
    faces = [(face, _box(face), {*face.edges, *face.vertices}) for face in shape.faces]
    for first, second in combinations(faces, 2):
        low, high = np.maximum(first[1][0], second[1][0]), np.minimum(first[1][1], second[1][1])
        names = [first[0].name, second[0].name]
        is_own = len({str(name).partition(":")[0] for name in names}) == 1
        is_near = (low <= high + _CONTACT).all() and not (is_own or first[2] & second[2])
        if is_near and first[0].Distance(second[0]) < _CONTACT:
            yield names, (low + high) / 2


def _identify(shape: Any, box: np.ndarray) -> None:
    """Opposite faces of a box that are alike get the same triangles, and so can be periodic."""
    from netgen import occ

    for axis, shift in enumerate(np.diag(box[1] - box[0])):
        sides = [
            [face for face in shape.faces if abs(_box(face)[:, axis] - end).max() < _CONTACT]
            for end in box[:, axis]
        ]
        for first in sides[0]:
            for second in sides[1]:
                gap = np.array([second.center[k] - first.center[k] for k in range(3)]) - shift
                is_alike = abs(first.mass - second.mass) < 1e-9 and len(first.edges) == len(
                    second.edges
                )
                if is_alike and abs(gap).max() < 1e-9:
                    move = occ.gp_Trsf.Translation(tuple(shift))
                    first.Identify(second, f"period {axis}", occ.IdentificationType.PERIODIC, move)


def _mesh(occ: Any, request: dict[str, Any]) -> dict[str, Any]:
    from netgen.meshing import MeshingParameters

    solids = [
        _solid(occ, k, kind, data, request["frame"])
        for k, (kind, data) in enumerate(request["parts"])
    ]
    filled = {tree: _evaluated(tree, solids) is not None for tree in request["questions"]}
    if not all(filled[tree] for tree in request["required"]):
        return {"filled": filled}
    pieces: list[tuple[Any, tuple[int, ...]]] = [(_evaluated(request["tree"], solids), ())]
    for k, tree in enumerate(request["regions"]):
        region = _evaluated(tree, solids)
        halves = (
            (_evaluated((sign, (0, 1)), [piece, region]), labels + (k,) * (sign == "&"))
            for piece, labels in pieces
            for sign in "&-"
        )
        pieces = [half for half in halves if half[0] is not None]
    whole = occ.Glue([solid for piece, _ in pieces for solid in piece.solids])
    for names, point in _contacts(whole):
        return {"filled": filled, "contact": (names, point)}
    if request["box"] is not None:
        _identify(whole, request["box"])
    # Glue lists the solids in an order of its own.
    known = [(solid, labels) for piece, labels in pieces for solid in piece.solids]
    geometry = occ.OCCGeometry(whole)
    labels = [
        min(known, key=lambda k: _mismatch(k[0], solid))[1] for solid in geometry.shape.solids
    ]
    size = np.ptp(_box(whole), axis=0).max() / request["across"]
    sizes = MeshingParameters(maxh=size, curvaturesafety=request["curvature"])
    for *point, smaller in request["finer"].tolist():
        sizes.RestrictH(*point, smaller)
    mesh = geometry.GenerateMesh(sizes)
    cells, facets = mesh.Elements3D().NumPy(), mesh.Elements2D().NumPy()
    answer = {
        "filled": filled,
        "volume": _volume(whole),
        "points": np.array(mesh.Coordinates()),
        "cells": cells["nodes"][:, :4] - 1,
        "regions": [
            np.array([k in own for own in labels])[cells["index"] - 1]
            for k in range(len(request["regions"]))
        ],
        "facets": facets["nodes"][:, :3] - 1,
        "faces": facets["index"] - 1,
        "face names": [face.bcname for face in mesh.FaceDescriptors()],
    }
    if (weights := request["lattice"]) is not None:
        mesh.Curve(request["degree"])
        answer["nodes"] = np.zeros((len(cells), len(weights), 3))
        # Netgen's reference coordinates are the weights of the first three vertices.
        mesh.CalcElementMapping(np.ascontiguousarray(weights[:, :3]), answer["nodes"])
    return answer


def _mismatch(first: Any, second: Any) -> float:
    return abs(first.mass - second.mass) + abs(_box(first) - _box(second)).sum()


def _inspect(occ: Any, request: dict[str, Any]) -> dict[str, Any]:
    Path("part.step").write_bytes(request["step"])
    shape = occ.OCCGeometry("part.step").shape
    if not len(shape.solids) or not _volume(shape) > 0:
        return {}
    names = {face.name for face in shape.faces if face.name}
    return {"box": _box(occ.Compound(list(shape.solids))), "names": sorted(names)}


def main() -> None:
    from netgen import occ

    request = pickle.loads(Path("request").read_bytes())
    answer = (_inspect if "step" in request else _mesh)(occ, request)
    Path("answer").write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main()
