"""VTK's legacy format up to version 5.1, text and binary."""

from __future__ import annotations

import re
from math import ceil
from urllib.parse import unquote

import numpy as np

from ...base.errors import ProblemError
from ..decoding import decode
from .contents import Contents, Scanner, whole, whole_if_possible
from .vtk_cells import POLYGON, POLYLINE, vtk_blocks

_INTEGER_SIZES = {"char": 1, "short": 2, "int": 4, "long": 8}
NUMBER_TYPES = {
    **{"float": "f4", "double": "f8", "signed_char": "i1", "vtkidtype": "i4"},
    **{name: f"i{size}" for name, size in _INTEGER_SIZES.items()},
    **{f"unsigned_{name}": f"u{size}" for name, size in _INTEGER_SIZES.items()},
    **{f"vtktype{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)},
}
POLYDATA_TYPES = {"VERTICES": 2, "LINES": POLYLINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": 6}
COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
COMPONENTS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)

HEADER = re.compile(rb"#\s*vtk DataFile Version *(\d+).*\n.*\n\s*(ASCII|BINARY)\s", re.IGNORECASE)
LINE = re.compile(rb".*\n|.+")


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
        self.width = 1  # the components of the latest array, which its METADATA may name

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
            self.points = self._values(int(words[0]), words[1], 3).reshape(-1, 3)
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
            self._field(words[0], self._values(self.n_values, words[1], int([*words, "1"][2])))
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                if (array := self._words()) != ["NULL_ARRAY"]:
                    name, width, count, number_type = array
                    self._field(name, self._values(int(count), number_type, int(width)))
        elif keyword in COMPONENTS:
            self._values(self.n_values, words[1], COMPONENTS[keyword])
        elif keyword == "TEXTURE_COORDINATES":
            self._values(self.n_values, words[2], int(words[1]))
        elif keyword == "COLOR_SCALARS":
            self.width = int(words[1])
            self._field(words[0], self._bytes(self.n_values * self.width))
        elif keyword == "LOOKUP_TABLE":
            self._bytes(4 * int(words[1]))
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

    def _field(self, name: str, values: np.ndarray) -> None:
        self.fields[self.owner][unquote(name)] = values

    def _values(self, count: int, number_type: str, width: int = 1) -> np.ndarray:
        self.width, count, kind = width, count * width, number_type.lower()
        if kind in ("string", "utf8_string", "variant"):
            is_packed = bool(self.scanner.byte_order) and kind != "variant"
            texts = [self._packed() if is_packed else unquote(self._line()) for _ in range(count)]
            return np.array(texts if kind != "variant" else [], str)
        if kind == "bit":
            return self._bits(count)
        if kind not in NUMBER_TYPES:
            raise ProblemError(
                f"It has data of the type {number_type[:30]!r}, which is not supported."
            )
        values = self.scanner.numbers(count, NUMBER_TYPES[kind])
        return values if NUMBER_TYPES[kind].startswith("f") else whole_if_possible(values)

    def _bits(self, count: int) -> np.ndarray:
        """As floats, since a mask is no group unless its name says so."""
        scanner = self.scanner
        if not scanner.byte_order:
            return scanner.numbers(count, "u1")
        # VTK's own writer stops after one bit for each tuple, however many components it has.
        size = ceil(count / max(self.width, 1) / 8)
        if not scanner.data.startswith(b"\n", scanner.position + size):
            size = ceil(count / 8)
        return 1.0 * np.unpackbits(scanner.numbers(size, "u1"))[:count]

    def _bytes(self, count: int) -> np.ndarray:
        """VTK writes any scalars of one unsigned byte as colours, and in text divides by 255."""
        values = self.scanner.numbers(count, "u1")
        if self.scanner.byte_order:
            return values
        rounded = np.rint(255 * values)
        return whole(rounded) if (abs(255 * values - rounded) < 0.01).all() else values

    def _packed(self) -> str:
        """A binary string. Its first two bits say whether its length takes 8, 4, 2 or 1 bytes."""
        first = int(self.scanner.numbers(1, "u1")[0])
        rest = self.scanner.numbers((8 >> (first >> 6)) - 1, "u1").tobytes()
        length = int.from_bytes(bytes([first & 63]) + rest, "big")
        return decode(self.scanner.numbers(length, "u1").tobytes())

    def _line(self) -> str:
        """The next line, even if it is blank."""
        return decode(self.scanner.skip(LINE)[0]).strip()

    def _words(self) -> list[str]:
        while (line := self.scanner.line()).upper() == b"METADATA":
            self._skip_metadata()
        return decode(line).split()

    def _skip_metadata(self) -> None:
        """It ends with a blank line, but a component without a name has a blank line too."""
        while self.scanner.position < len(self.scanner.data) and (line := self._line()):
            for _ in range(self.width if line.upper() == "COMPONENT_NAMES" else 0):
                self._line()


def _record_starts(values: list[int], count: int) -> np.ndarray:
    """Where the nodes of each cell start, when each cell is led by its number of nodes."""
    starts, position = [], 0
    while position < len(values) and values[position] >= 0:
        starts.append(position + 1)
        position += values[position] + 1
    if position != len(values) or len(starts) != count:
        raise ProblemError(f"Its list of cells does not hold the {count:,} that it announces.")
    return np.array(starts, np.int64)
