"""From a problem file to a `Problem`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

from ..base.errors import ProblemError
from ..base.files import PathLike
from ..io import problem_file
from ..io.problem_file import arguments_of, lifted, line_of
from ..io.typed_toml import LineError, TomlEntry
from ..language.options import read_options, start_first
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from .data_files import DataFiles
from .domain_table import DomainReader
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
    entries = lifted(
        entries, domain.boundaries if isinstance(domain, Mesh) else domain._names if domain else ()
    )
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
    arguments["domain"], files = domain, DataFiles(path.parent, entries)
    for key in ("given", "initial"):
        arguments[key] = files.loaded(arguments.get(key), key)
    problem = Problem(**arguments)
    problem_file.warn_of_options_in_given(entries)
    return Loaded(problem._with(defaults=defaults), [path, *mesh_paths, *files.paths])


def _check_options(defaults: dict[str, Any], entries: list[TomlEntry]) -> None:
    """Add one option after another, to find the line of the first that does not fit."""
    lines = {entry.keys[:2]: entry.line for entry in entries}
    so_far = {}
    for name, value in start_first(defaults):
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
    parts = shape._with_stand_ins()._model.parts
    sides = {"all", "rest", *(side for part in parts for side in part.sides)}
    is_named = sides.issuperset(names) and not {name.lower() for name in shape._names} & set(names)
    return entry._replace(keys=("boundary", ", ".join(names))) if is_named else entry


def _domain(entries: list[TomlEntry], path: Path) -> tuple[Shape | Mesh | None, list[Path]]:
    if not entries:
        return None, []
    reader = DomainReader(path.parent)
    try:
        return reader.domain(arguments_of(entries)["domain"]), reader.paths
    except ProblemError as error:
        raise LineError(str(error), entries[-1].line) from None
