"""From the table `domain` of a problem file to a shape or a mesh."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable
from pathlib import Path
from reprlib import repr as brief
from typing import Any

from ..base.errors import ProblemError
from ..io.problem_file import DOMAIN_KEYS, DOMAINS, known_key, spelled
from ..io.step_files import read_shape
from ..io.typed_toml import EscapedPath
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..mesh.shapes import Ball, Box, Cylinder, Disk, Ellipse, Interval, Polygon, Rectangle

_OPERATORS = {"minus": operator.sub, "plus": operator.or_, "within": operator.and_}


class DomainReader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: list[Path] = []  # the files that were read

    def domain(self, table: Any) -> Shape | Mesh:
        kind, table = _kind_of(table)
        if kind != "mesh":
            return self._shape(table)
        from ..io.mesh_files import read_mesh

        for key in table.keys() - {"mesh", "native"}:
            raise ProblemError(f"{key} is for a shape. A mesh is used as it is.")
        self.paths.append(_path(table["mesh"], self.folder, "mesh"))
        return read_mesh(self.paths[-1], native=table.get("native", False))

    def _shape(self, table: Any) -> Shape:
        """Its other keys are applied in the order in which they are typed."""
        kind, table = _kind_of(table)
        if kind == "mesh" or "native" in table:
            raise ProblemError("A mesh, with or without native, cannot be combined with a shape.")
        name = table.get("name")
        name = str(name) if type(name) is int else name
        if kind == "step":
            self.paths.append(_path(table[kind], self.folder, kind))
            shape = read_shape(self.paths[-1], name=name)
        else:
            shape = _SHAPES[kind](table[kind], name)
        for key in (key for key in table if key in _OPERATORS):
            for other in table[key] if isinstance(table[key], list) else [table[key]]:
                shape = _OPERATORS[key](shape, self._shape(other))
        return shape


def _kind_of(table: Any) -> tuple[str, dict[str, Any]]:
    """And the table with its keys in their usual spelling."""
    keys = (
        [known_key(spelled(key), DOMAIN_KEYS, "kind of domain", 0) for key in table]
        if isinstance(table, dict)
        else []
    )
    kinds = [key for key in keys if key in DOMAINS]
    if len(kinds) != 1 or len(set(keys)) < len(keys):
        raise ProblemError(
            "domain is one shape or one mesh, as in domain = { interval = [0, 1] } or "
            f'domain = {{ mesh = "part.msh" }}, not {brief(table)}.'
            + " Combine shapes with minus, plus or within."
            * (len(kinds) > 1)
        )
    return kinds[0], dict(zip(keys, table.values(), strict=True))


def _path(value: Any, folder: Path, key: str) -> Path:
    if not isinstance(value, str) or not value.strip():
        suffix = "msh" if key == "mesh" else key
        raise ProblemError(
            f'{key} is the path of a file, such as "part.{suffix}", not {brief(value)}.'
        )
    meant, typed = (
        folder / os.path.expanduser(text.strip().replace("\\", "/").replace("\0", ""))
        for text in (value, value.typed if isinstance(value, EscapedPath) else value)
    )
    # "meshes\new.msh" is valid TOML, but no line break was meant.
    is_windows = not os.path.exists(meant) and (os.path.exists(typed) or not value.isprintable())
    return typed if is_windows else meant


def _parts(value: Any, names: tuple[str, ...], example: str, **aliases: str) -> list[Any]:
    """The arguments of a shape, which are typed as a list or as a table by name."""
    if isinstance(value, dict):
        keys = [aliases.get(spelled(key), spelled(key)) for key in value]
        by_name = dict(zip(keys, value.values(), strict=True))
        for key in keys:
            known_key(key, names, "key", 0)
        if sorted(keys) == sorted(names):
            return [by_name[name] for name in names]
    elif isinstance(value, list) and len(value) == len(names):
        return value
    raise ProblemError(f"This domain is written as in {example}, not as {brief(value)}.")


def _interval(value: Any, name: Any) -> Shape:
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    return Interval(*_parts(value, ("a", "b"), "interval = [0, 1]"), name=name)


def _rectangle(value: Any, name: Any) -> Shape:
    example = "rectangle = [[x0, x1], [y0, y1]]"
    return Rectangle(*_parts(value, ("x", "y"), example, xs="x", ys="y"), name=name)


def _box(value: Any, name: Any) -> Shape:
    example = "box = [[x0, x1], [y0, y1], [z0, z1]]"
    return Box(*_parts(value, ("x", "y", "z"), example, xs="x", ys="y", zs="z"), name=name)


def _polygon(value: Any, name: Any) -> Shape:
    if isinstance(value, dict):
        (value,) = _parts(value, ("vertices",), "polygon = [[0, 0], [1, 0], [0, 1]]")
    return Polygon(value, name=name)


def _centred(value: Any, size: str, dim: int, example: str) -> list[Any]:
    """A size and a centre, which may be left out."""
    if isinstance(value, dict):
        if not any(spelled(key) in ("center", "centre") for key in value):
            value = value | {"center": [0] * dim}
    elif not isinstance(value, list) or (
        size == "radii" and not any(isinstance(v, list) for v in value)
    ):
        value = [value, [0] * dim]
    elif len(value) == 1:
        value = [*value, [0] * dim]
    return _parts(value, (size, "center"), example, centre="center")


def _disk(value: Any, name: Any) -> Shape:
    example = "disk = 1 or disk = { radius = 1, center = [0, 0] }"
    return Disk(*_centred(value, "radius", 2, example), name=name)


def _ellipse(value: Any, name: Any) -> Shape:
    example = "ellipse = [2, 1] or ellipse = { radii = [2, 1], center = [0, 0] }"
    return Ellipse(*_centred(value, "radii", 2, example), name=name)


def _ball(value: Any, name: Any) -> Shape:
    example = "ball = 1 or ball = { radius = 1, center = [0, 0, 0] }"
    return Ball(*_centred(value, "radius", 3, example), name=name)


def _cylinder(value: Any, name: Any) -> Shape:
    example = "cylinder = { radius = 1, start = [0, 0, 0], end = [0, 0, 2] }"
    return Cylinder(*_parts(value, ("radius", "start", "end"), example), name=name)


_SHAPES: dict[str, Callable[[Any, Any], Shape]] = {
    read.__name__[1:]: read
    for read in (_interval, _rectangle, _box, _polygon, _disk, _ellipse, _ball, _cylinder)
}
