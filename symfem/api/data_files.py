"""`read_table` and `read_solution`, and the entries of a problem file that call for them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..base import limits
from ..base.errors import ProblemError
from ..base.files import PathLike
from ..base.table import Table, UnorderedPoint
from ..evaluation.discrete_solution import DiscreteSolution
from ..io import tables
from ..io.saved_runs import read_run
from ..io.typed_toml import LineError, TomlEntry
from ..language.reading import read_strong_form
from ..language.statement import read_statement
from .solution import Solution

_KINDS = ("scalar", "vector", "matrix")


def read_table(path: PathLike, kind: str = "linear") -> Table:
    """A `Table` from two columns of text, as a spreadsheet or a logger saves them."""
    found = tables.read_table(_path(path, "read_table"), limits.TABLE_BYTES)
    try:
        if (width := found.values.shape[1]) != 2:
            raise ProblemError(f"It has {width} column(s), not one of points and one of values.")
        return Table(found.values[:, 0], found.values[:, 1], kind)
    except ProblemError as error:
        where = f"Line {found.lines[error.index]}: " if isinstance(error, UnorderedPoint) else ""
        raise ProblemError(f'Cannot use the table "{os.fspath(path)}". {where}{error}') from None


def read_solution(path: PathLike) -> Solution:
    """A solution that was saved as `.npz`, to evaluate, or to use as `initial` or in `given`."""
    space, trajectory, orders = read_run(_path(path, "read_solution"))
    arguments = dict.fromkeys(("symmetry", "given", "boundary", "initial", "exact")) | {
        "unknowns": {
            f.name: "number" if f.element.is_uniform else _KINDS[f.rank] for f in space.fields
        },
        "equation": [f"{name}{'_tt' * (order > 1)} = 0" for name, order in orders.items()],
    }
    strong = read_strong_form(read_statement(arguments, space.dim)[0])
    return Solution(DiscreteSolution(strong, {}, space, trajectory))


def _path(value: Any, caller: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ProblemError(f"{caller} takes the path of a file, not {type(value).__name__}.")
    return Path(value)


class DataFiles:
    """A path starts from the problem file's folder."""

    def __init__(self, folder: Path, entries: list[TomlEntry]) -> None:
        self.folder, self.entries = folder, entries
        self.paths: list[Path] = []

    def loaded(self, value: Any, *keys: str) -> Any:
        if isinstance(value, list):
            return [self.loaded(item, *keys) for item in value]
        if not isinstance(value, dict):
            return value
        # A region may be called "table" too, but its value is no name of a file.
        is_table = "table" in value and set(value) <= {"table", "kind"}
        is_solution = "solution" in value and set(value) <= {"solution", "unknown"}
        if keys == ("given",) or not (is_table or is_solution) or not self._names_file(value):
            return {key: self.loaded(item, *keys, key) for key, item in value.items()}
        name = value["table" if is_table else "solution"]
        self.paths.append(path := self.folder / name.replace("\\", "/"))
        try:
            if is_table:
                return read_table(path, value.get("kind", "linear"))
            solution = read_solution(path)
            return solution[value["unknown"]] if "unknown" in value else solution
        except ProblemError as error:
            line = next(
                e.line
                for e in self.entries
                if e.keys[:2] == keys[:2] or (len(keys) == 1 and e.keys[0] == keys[0])
            )
            raise LineError(str(error), line) from None

    def _names_file(self, value: dict[str, Any]) -> bool:
        name = value.get("table", value.get("solution"))
        if not isinstance(name, str):
            return False
        return Path(name).suffix[1:].isalpha() or (self.folder / name).is_file()
