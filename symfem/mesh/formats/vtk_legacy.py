"""VTK's legacy format up to version 5.1, text and binary."""

from __future__ import annotations

import re
from urllib.parse import unquote

import numpy as np

from ...errors import ProblemError
from ...language.decoding import decode
from .contents import Contents
from .scanning import Scanner, whole
from .vtk_cells import POLYGON, POLYLINE, vtk_blocks

NUMBER_TYPES = {
    "float": "f4",
    "double": "f8",
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
} | {
    f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}"
    for sign in ("", "u")
    for size in (1, 2, 4, 8)
}
POLYDATA_TYPES = {"VERTICES": 2, "LINES": POLYLINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": 6}
COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
}

HEADER = re.compile(rb"#\s*vtk DataFile Version *(\d+).*\n.*\n\s*(ASCII|BINARY)\s", re.IGNORECASE)
BLANK_LINE = re.compile(rb"\n[ \r]*\n")
LINE = re.compile(rb".*\n")


def read_vtk(data: bytes) -> Contents:
    header = HEADER.match(data.lstrip())
    if header is None:
        raise ProblemError(
            'It does not start with "# vtk DataFile Version", a title, and ASCII or BINARY.'
        )
    scanner = Scanner(data.lstrip(), ">" if header[2].upper() == b"BINARY" else None)
    scanner.position = header.end()
    return _Reader(scanner, has_offsets=int(header[1]) >= 5).read()


class _Reader:
    def __init__(self, scanner: Scanner, has_offsets: bool) -> None:
        self.scanner = scanner
        self.has_offsets = has_offsets
        self.points = np.empty((0, 3))
        self.types, self.starts, self.sizes, self.nodes = np.empty((4, 0), np.int64)
        self.fields: dict[str, dict[str, np.ndarray]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
        self.owner, self.n_values = "", 0  # what the fields that follow belong to

    def read(self) -> Contents:
        while words := self._words():
            self._section(words[0].upper(), words[1:])
        cells = self.types, self.starts, self.sizes, self.nodes
        return Contents(self.points, vtk_blocks(*cells, self.fields["CELL_DATA"]))

    def _section(self, keyword: str, words: list[str]) -> None:
        if keyword == "DATASET":
            if words[0].upper() not in ("UNSTRUCTURED_GRID", "POLYDATA"):
                raise ProblemError(f"It holds a {words[0]}. Save it as an UNSTRUCTURED_GRID.")
        elif keyword == "POINTS":
            self.points = self._values(3 * int(words[0]), words[1]).reshape(-1, 3)
        elif keyword == "CELLS":
            self._cells(int(words[0]), int(words[1]))
        elif keyword in POLYDATA_TYPES:
            self._cells(int(words[0]), int(words[1]))
            added = np.full(len(self.starts) - len(self.types), POLYDATA_TYPES[keyword])
            self.types = np.append(self.types, added)
        elif keyword == "CELL_TYPES":
            self.types = self.scanner.integers(int(words[0]), "i4")
        elif keyword in self.fields:
            self.owner, self.n_values = keyword, int(words[0])
        else:
            self._data(keyword, words)

    def _data(self, keyword: str, words: list[str]) -> None:
        if keyword == "SCALARS":
            self._skip_table_name()
            self._field(words[0], self.n_values * int([*words, "1"][2]), words[1])
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                name, width, count, number_type = self._words()
                self._field(name, int(width) * int(count), number_type)
        elif keyword in COMPONENTS:
            self._values(self.n_values * COMPONENTS[keyword], words[1])
        elif keyword == "TEXTURE_COORDINATES":
            self._values(self.n_values * int(words[1]), words[2])
        elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            factor = 4 if keyword == "LOOKUP_TABLE" else self.n_values
            self.scanner.numbers(factor * int(words[1]), "u1")
        else:
            raise ProblemError(f"It has {keyword[:30]!r} where a section should start.")

    def _skip_table_name(self) -> None:
        position = self.scanner.position
        if not self.scanner.line().upper().startswith(b"LOOKUP_TABLE"):
            self.scanner.position = position

    def _cells(self, count: int, length: int) -> None:
        if self.has_offsets:
            offsets = whole(self._values(count, self._words()[1]))
            nodes = whole(self._values(length, self._words()[1]))
            starts, sizes = offsets[:-1], np.diff(offsets)
        else:
            nodes = self.scanner.integers(length, "i4")
            starts = _record_starts(nodes.tolist(), count)
            sizes = nodes[starts - 1]
        self.starts = np.append(self.starts, starts + len(self.nodes))
        self.sizes = np.append(self.sizes, sizes)
        self.nodes = np.append(self.nodes, nodes)

    def _field(self, name: str, count: int, number_type: str) -> None:
        if number_type.lower() == "string" and not self.scanner.byte_order:
            for _ in range(count):
                self.scanner.skip(LINE)
        else:
            self.fields[self.owner][unquote(name)] = self._values(count, number_type)

    def _values(self, count: int, number_type: str) -> np.ndarray:
        code = NUMBER_TYPES.get(number_type.lower())
        if code is None:
            raise ProblemError(
                f"It has data of the type {number_type[:30]!r}, which is not supported."
            )
        read = self.scanner.numbers if code.startswith("f") else self.scanner.integers
        return read(count, code)

    def _words(self) -> list[str]:
        while (line := self.scanner.line()).upper() == b"METADATA":
            self.scanner.position -= 1
            self.scanner.skip(BLANK_LINE)
        return decode(line).split()


def _record_starts(values: list[int], count: int) -> np.ndarray:
    """Where the nodes of each cell start, when each cell is led by its number of nodes."""
    starts, position = [], 0
    while position < len(values) and values[position] >= 0:
        starts.append(position + 1)
        position += values[position] + 1
    if position != len(values) or len(starts) != count:
        raise ProblemError(f"Its list of cells does not hold the {count:,} that it announces.")
    return np.array(starts, np.int64)
