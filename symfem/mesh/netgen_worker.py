"""All calls of Netgen and Open CASCADE. It runs as a program of its own, in a scratch folder.

On a bad solid those may crash, and they neither heed Ctrl-C nor keep quiet. Requests and answers
are pickles of plain data. Lengths come scaled to about 1, which their tolerances assume.
"""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from functools import partial, reduce
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_NOTHING, _CONTACT = 1e-20, 1e-6  # a volume, and a distance
_UNLIMITED = 1e99  # as a size of cells


class _Face(NamedTuple):
    """A face of a part, before any cutting. `origin` is "part:body:name"."""

    shape: Any
    origin: str


def _read_step(occ: Any, data: bytes) -> Any:
    Path("part.step").write_bytes(data)
    return occ.Compound(list(occ.OCCGeometry("part.step").shape.solids))


def _own_name(face: Any) -> str:
    """Programs write NONE or a blank for a face without a name."""
    name = (face.name or "").strip()
    return "" if name == "NONE" else name


def _solid(
    occ: Any, number: int, kind: str, data: Any, frame: tuple[np.ndarray, float]
) -> tuple[Any, list[_Face]]:
    """And for a STEP file its faces, which have no formulas to be found again by."""
    if kind == "step":
        shape = _read_step(occ, data).Move(tuple(-frame[0])).Scale((0, 0, 0), 1 / frame[1])
        for each in (*shape.solids, *shape.faces, *shape.edges, *shape.vertices):
            each.maxh = _UNLIMITED  # Netgen's own files may hold sizes, which are not scaled
    elif kind == "box":
        shape = occ.Box(*map(tuple, data))
    elif kind == "ball":
        shape = occ.Sphere(tuple(data[0]), data[1, 0])
    else:
        axis = data[1] - data[0]
        shape = occ.Cylinder(occ.Pnt(*data[0]), occ.Dir(*axis), data[2, 0], np.linalg.norm(axis))
    bodies = list(shape.solids)
    faces = [
        _Face(face, f"{number}:{k}:{_own_name(face)}")
        for k, body in enumerate(bodies)
        for face in body.faces
    ]
    for face in faces:
        face.shape.name = face.origin
    return occ.Glue(bodies) if bodies[1:] else bodies[0], faces * (kind == "step")


def _evaluated(tree: Any, solids: list[Any], keeps_faces: bool) -> Any:
    """None if it is empty. A plain union merges faces in one plane, whatever their names."""
    if isinstance(tree, int):
        return solids[tree]

    def apply(first: Any, second: Any) -> Any:
        from netgen import occ

        if first is None or second is None:
            return {"-": first, "&": None}.get(tree[0], second if first is None else first)
        if tree[0] != "|":
            result = first - second if tree[0] == "-" else first * second
        elif keeps_faces:
            result = occ.Glue([*first.solids, *(second - first).solids])
        else:
            result = first + second
        return result if _volume(result) > _NOTHING else None

    return reduce(apply, (_evaluated(operand, solids, keeps_faces) for operand in tree[1]))


def _volume(shape: Any) -> float:
    return sum(solid.mass for solid in shape.solids)


def _box(shape: Any) -> np.ndarray:
    return np.array([_coordinates(point) for point in shape.bounding_box])


def _coordinates(point: Any) -> np.ndarray:
    return np.array([point.x, point.y, point.z])


def _origins(face: Any, originals: list[_Face], boxes: np.ndarray) -> list[str]:
    """Where faces coincide, only one of them has passed on its name."""
    found, (low, high) = [str(face.name)], _box(face)
    holds = ((boxes[:, 0] < low + _CONTACT) & (high - _CONTACT < boxes[:, 1])).all(axis=1)
    for shape, origin in (originals[k] for k in np.flatnonzero(holds)):
        is_new = _body(origin) not in map(_body, found)
        if is_new and sum(part.mass for part in (face * shape).faces) > face.mass / 2:
            found.append(origin)
    return found


def _body(origin: str) -> tuple[str, ...]:
    return tuple(origin.split(":")[:2])


def _contacts(shape: Any) -> Iterator[tuple[list[str], np.ndarray]]:
    """Faces of different bodies that meet at a point inside one, or with no vertex in common."""
    for face in shape.faces:
        for vertex in set(face.vertices) - {end for edge in face.edges for end in edge.vertices}:
            yield (
                [each.name for each in shape.faces if vertex in set(each.vertices)],
                _coordinates(vertex.p),
            )
    faces = [(face, _box(face), {*face.edges, *face.vertices}) for face in shape.faces]
    for first, second in combinations(faces, 2):
        low, high = np.maximum(first[1][0], second[1][0]), np.minimum(first[1][1], second[1][1])
        names = [first[0].name, second[0].name]
        is_own = _body(str(names[0])) == _body(str(names[1]))
        is_near = (low <= high + _CONTACT).all() and not (is_own or first[2] & second[2])
        if is_near and first[0].Distance(second[0]) < _CONTACT:
            yield names, (low + high) / 2


def _alike_faces(shape: Any, box: np.ndarray) -> Iterator[tuple[Any, Any, np.ndarray]]:
    """Those on opposite sides of a box, with the shift from the first to the second."""
    for axis, shift in enumerate(np.diag(box[1] - box[0])):
        sides = (
            [face for face in shape.faces if abs(_box(face)[:, axis] - end).max() < _CONTACT]
            for end in box[:, axis]
        )
        for first, second in product(*sides):
            gap = _coordinates(second.center) - _coordinates(first.center) - shift
            if max(abs(first.mass - second.mass), *abs(gap)) < _CONTACT:
                yield first, second, shift


def _periodic(occ: Any, shape: Any, box: np.ndarray) -> Any:
    """Opposite faces of a box that are alike get the same triangles.

    They need the same vertices for that, but a seam may end on only one of them.
    """
    missing = []
    for first, second, shift in _alike_faces(shape, box):
        for source, target, move in (first, second, shift), (second, first, -shift):
            for point in {tuple(_coordinates(vertex.p) + move) for vertex in source.vertices}:
                vertex = occ.Vertex(occ.Pnt(*point))
                distances = [
                    min(map(vertex.Distance, own)) for own in (target.edges, target.vertices)
                ]
                if distances[0] < _CONTACT < distances[1]:
                    missing.append(vertex)
    if missing:
        shape = occ.Compound(list(occ.Glue([shape, *missing]).solids))
    for first, second, shift in _alike_faces(shape, box):
        if len(first.edges) == len(second.edges):
            name, move = f"period {shift.argmax()}", occ.gp_Trsf.Translation(tuple(shift))
            first.Identify(second, name, occ.IdentificationType.PERIODIC, move)
    return shape


def _labels_of(solid: Any, known: list[tuple[Any, tuple[int, ...]]]) -> tuple[int, ...]:
    """Gluing makes new solids, and lists them in an order of its own."""
    box, mass = _box(solid), solid.mass
    gaps = np.array([abs(own.mass - mass) + abs(_box(own) - box).sum() for own, _ in known])
    near = [known[k] for k in np.flatnonzero(gaps < gaps.min() + 1e-4 * np.ptp(box, axis=0).max())]
    return (max(near, key=lambda k: _volume(k[0] * solid)) if near[1:] else near[0])[1]


def _mesh(occ: Any, request: dict[str, Any]) -> dict[str, Any]:
    from netgen.meshing import MeshingParameters

    parts = [
        _solid(occ, k, kind, data, request["frame"])
        for k, (kind, data) in enumerate(request["parts"])
    ]
    solids, originals = [solid for solid, _ in parts], [face for _, own in parts for face in own]
    evaluated = partial(_evaluated, keeps_faces=bool(originals))
    filled = {tree: evaluated(tree, solids) is not None for tree in request["questions"]}
    if not all(filled[tree] for tree in request["required"]):
        return {"filled": filled}
    pieces: list[tuple[Any, tuple[int, ...]]] = [(evaluated(request["tree"], solids), ())]
    for k, tree in enumerate(request["regions"]):
        region = evaluated(tree, solids)
        halves = (
            (evaluated((sign, (0, 1)), [piece, region]), labels + (k,) * (sign == "&"))
            for piece, labels in pieces
            for sign in "&-"
        )
        pieces = [half for half in halves if half[0] is not None]
    known = [(solid, labels) for piece, labels in pieces for solid in piece.solids]
    whole = occ.Glue([solid for solid, _ in known])
    for names, point in _contacts(whole):
        return {"filled": filled, "contact": (names, point)}
    if request["box"] is not None:
        whole = _periodic(occ, whole, request["box"])
    faces = list(dict.fromkeys(whole.faces))
    boxes = np.reshape([_box(face.shape) for face in originals], (-1, 2, 3))
    origins = [_origins(face, originals, boxes) for face in faces]
    for k, face in enumerate(faces):
        face.name = str(k)
    for edge in whole.edges:  # a single chord would flatten a shallow groove
        if edge.mass > _CONTACT and edge.mass > (1 + 1e-9) * (edge.end - edge.start).Norm():
            edge.maxh = edge.mass / 2
    geometry = occ.OCCGeometry(whole)
    labels = [_labels_of(solid, known) for solid in geometry.shape.solids]
    size = np.ptp(_box(whole), axis=0).max() / request["across"]
    sizes = MeshingParameters(maxh=size, curvaturesafety=request["curvature"])
    for *point, smaller in request["finer"].tolist():
        sizes.RestrictH(*point, smaller)
    mesh = geometry.GenerateMesh(sizes)
    numbers = np.array([int(face.bcname) for face in mesh.FaceDescriptors()])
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
        "faces": numbers[facets["index"] - 1],
        "origins": origins,
        "centres": np.array([_coordinates(face.center) for face in faces]),
    }
    if (weights := request["lattice"]) is not None:
        mesh.Curve(request["degree"])
        answer["nodes"] = np.zeros((len(cells), len(weights), 3))
        # Netgen's reference coordinates are the weights of the first three vertices.
        mesh.CalcElementMapping(np.ascontiguousarray(weights[:, :3]), answer["nodes"])
    return answer


def _inspect(occ: Any, request: dict[str, Any]) -> dict[str, Any]:
    shape = _read_step(occ, request["step"])
    if not _volume(shape) > 0:
        return {}
    names = set(map(_own_name, shape.faces)) - {""}
    return {"box": _box(shape), "names": sorted(names), "bodies": len(shape.solids)}


def main() -> None:
    from netgen import occ

    request = pickle.loads(Path("request").read_bytes())
    answer = (_inspect if "step" in request else _mesh)(occ, request)
    Path("answer").write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main()
