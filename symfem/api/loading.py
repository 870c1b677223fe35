"""From a problem file to a `Problem`."""

from __future__ import annotations

import os
from pathlib import Path
from reprlib import repr as brief
from typing import Any, NamedTuple

from ..base.errors import ProblemError
from ..base.files import PathLike
from ..io import problem_file
from ..io.problem_file import arguments_of, known_key, lifted, line_of, spelled
from ..io.typed_toml import EscapedPath, LineError, TomlEntry
from ..language.options import read_options
from ..mesh.mesh import Mesh
from ..mesh.shapes import Box, Disk, Interval, Polygon, Rectangle, Shape
from .problem import Problem


class Loaded(NamedTuple):
    problem: Problem
    paths: list[Path]  # the files that were read


def load(path: PathLike) -> Problem:
    """Read a problem file. Its `[solve]` table holds the defaults of the problem's options."""
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"load takes the path of a file, not {type(path).__name__}.")
    return load_with_paths(Path(path)).problem


def load_with_paths(path: Path) -> Loaded:
    entries: list[TomlEntry] = []
    try:
        entries = problem_file.read_problem_file(path)
        return _build(entries, path)
    except ProblemError as error:
        line = error.line if isinstance(error, LineError) else line_of(str(error), entries)
        raise ProblemError(f"{path}{f', line {line}' if line else ''}: {error}") from None


def _build(entries: list[TomlEntry], path: Path) -> Loaded:
    # Until the mesh is read, every plain key of [boundary] may be one of its groups.
    plain = {entry.keys[1] for entry in entries if len(entry.keys) == 2}
    domain, mesh_paths = _domain([e for e in lifted(entries, plain) if e.keys[0] == "domain"], path)
    entries = lifted(entries, domain.boundaries if isinstance(domain, Mesh) else ())
    if isinstance(domain, Shape):
        entries = [_with_usual_sides(entry, domain) for entry in entries]
    arguments = arguments_of(entries)
    defaults = arguments.pop("solve", {})
    if "equation" not in arguments:
        raise ProblemError('It has no equation. Add a line such as equation = "-u_xx = 1".')
    if not isinstance(defaults, dict):
        raise ProblemError("solve is a table: [solve], and below it lines such as cells = 50.")
    _check_options(defaults, entries)
    if isinstance(arguments.get("title"), int | float):
        arguments["title"] = str(arguments["title"])
    arguments["domain"] = domain
    problem = Problem(**arguments)
    problem_file.warn_of_options_in_given(entries)
    return Loaded(problem._with(defaults=defaults), [path, *mesh_paths])


def _check_options(defaults: dict[str, Any], entries: list[TomlEntry]) -> None:
    """Add one option after another, to find the line of the first that does not fit."""
    lines = {entry.keys[:2]: entry.line for entry in entries}
    so_far = {}
    for name, value in defaults.items():
        so_far[name] = value
        try:
            read_options(so_far)
        except ProblemError as error:
            raise LineError(str(error), lines["solve", name]) from None


def _with_usual_sides(entry: TomlEntry, shape: Shape) -> TomlEntry:
    """`Left` is `left` on a shape. The groups of a mesh may differ by their case alone."""
    if entry.keys[0] != "boundary" or len(entry.keys) != 2:
        return entry
    names = [name.strip().lower() for name in entry.keys[1].split(",")]
    is_named = all(name in shape._sides or name in ("all", "rest") for name in names)
    return entry._replace(keys=("boundary", ", ".join(names))) if is_named else entry


def _domain(entries: list[TomlEntry], path: Path) -> tuple[Shape | Mesh | None, list[Path]]:
    if not entries:
        return None, []
    table, line = arguments_of(entries)["domain"], entries[-1].line
    if not isinstance(table, dict) or len(table) != 1:
        raise LineError(
            "domain is one shape or one mesh, as in domain = { interval = [0, 1] } or "
            f'domain = {{ mesh = "part.msh" }}, not {brief(table)}.',
            line,
        )
    ((kind, value),) = table.items()
    try:
        if kind != "mesh":
            return _SHAPES[kind](value), []
        from ..io.mesh_files import read_mesh

        mesh_path = _mesh_path(value, path.parent)
        return read_mesh(mesh_path), [mesh_path]
    except ProblemError as error:
        raise LineError(str(error), line) from None


def _mesh_path(value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ProblemError(f'mesh is the path of a file, such as "part.msh", not {brief(value)}.')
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


def _interval(value: Any) -> Shape:
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    return Interval(*_parts(value, ("a", "b"), "interval = [0, 1]"))


def _rectangle(value: Any) -> Shape:
    example = "rectangle = [[x0, x1], [y0, y1]]"
    return Rectangle(*_parts(value, ("x", "y"), example, xs="x", ys="y"))


def _box(value: Any) -> Shape:
    example = "box = [[x0, x1], [y0, y1], [z0, z1]]"
    return Box(*_parts(value, ("x", "y", "z"), example, xs="x", ys="y", zs="z"))


def _polygon(value: Any) -> Shape:
    if isinstance(value, dict):
        (value,) = _parts(value, ("vertices",), "polygon = [[0, 0], [1, 0], [0, 1]]")
    return Polygon(value)


def _disk(value: Any) -> Shape:
    if isinstance(value, dict):
        if not any(spelled(key) in ("center", "centre") for key in value):
            value = value | {"center": [0, 0]}
    elif not isinstance(value, list):
        value = [value, [0, 0]]
    elif len(value) == 1:
        value = [*value, [0, 0]]
    example = "disk = 1 or disk = { radius = 1, center = [0, 0] }"
    return Disk(*_parts(value, ("radius", "center"), example, centre="center"))


_SHAPES = {"interval": _interval, "rectangle": _rectangle, "box": _box}
_SHAPES |= {"polygon": _polygon, "disk": _disk}
