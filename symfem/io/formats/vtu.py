"""VTK's XML format for unstructured grids: text, base64 or raw, compressed or not."""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...base.errors import ProblemError
from ...base.limits import require_memory
from ..decoding import decode
from .contents import Contents, parse_floats, whole, whole_if_possible
from .vtk_cells import vtk_blocks

NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")


def read_vtu(data: bytes) -> Contents:
    root, appended = _parse(data)
    pieces = root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise ProblemError(f"It holds no UnstructuredGrid, but {root.get('type', 'other data')}.")
    arrays = _Arrays(root, appended)
    points, types, sizes, nodes, fields = zip(*(_piece(p, arrays) for p in pieces), strict=True)
    all_points, numbers = _joined(points)
    all_sizes = np.concatenate(sizes)
    shared = [name for name in fields[0] if all(name in other for other in fields)]
    starts = np.cumsum(all_sizes) - all_sizes
    all_nodes = np.concatenate([new[old] for new, old in zip(numbers, nodes, strict=True)])
    all_fields = {name: np.concatenate([part[name] for part in fields]) for name in shared}
    blocks = vtk_blocks(np.concatenate(types), starts, all_sizes, all_nodes, all_fields)
    return Contents(all_points, blocks)


def _parse(data: bytes) -> tuple[ElementTree.Element, bytes]:
    """The XML, and apart from it the appended data, which need not be text."""
    appended = b""
    if match := APPENDED.search(data):
        data, appended = data[: match.end(1)] + b"</AppendedData></VTKFile>", data[match.end() :]
    if b"<!ENTITY" in data:
        raise ProblemError("It defines XML entities, which a VTU file has no use for.")
    try:
        return ElementTree.fromstring(decode(data).lstrip()), appended
    except ElementTree.ParseError as error:
        raise ProblemError(f"Its XML is cut short or damaged ({error}).") from None


def _piece(piece: ElementTree.Element, arrays: _Arrays) -> tuple[Any, ...]:
    """Points, cell types, cell sizes, nodes and cell fields."""

    def required(path: str) -> np.ndarray:
        if (element := piece.find(path)) is None:
            raise ProblemError(f"It has no {path}.")
        return arrays.read(element)

    points = required("Points/DataArray")
    nodes, offsets, types = (
        whole(required(f"Cells/DataArray[@Name='{name}']"))
        for name in ("connectivity", "offsets", "types")
    )
    n_points, n_cells = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
    sizes = np.diff(offsets, prepend=0)
    has_its_cells = len(types) == n_cells and sizes.sum() == len(nodes)
    if len(points) not in (2 * n_points, 3 * n_points) or not has_its_cells:
        raise ProblemError(
            f"It does not hold the {n_points:,} points and {n_cells:,} cells that it announces."
        )
    for node in nodes[(nodes < 0) | (nodes >= n_points)][:1]:
        raise ProblemError(f"It uses node {node}, but does not define it.")
    fields = {
        element.get("Name", ""): arrays.read(element)
        for element in piece.findall("CellData/*")
        if NUMBER_TYPE.fullmatch(element.get("type", "")) or element.get("type") == "String"
    }
    return points.reshape(n_points, -1 if n_points else 3), types, sizes, nodes, fields


def _joined(pieces: tuple[np.ndarray, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each piece repeats the points that it shares with others; they become one again."""
    if len(pieces) == 1:
        return pieces[0], [np.arange(len(pieces[0]))]
    points, numbers = np.unique(np.concatenate(pieces), axis=0, return_inverse=True)
    return points, np.split(numbers.ravel(), np.cumsum([len(piece) for piece in pieces])[:-1])


class _Arrays:
    """Binary data is led by its length, or if compressed by the count and sizes of its blocks."""

    def __init__(self, root: ElementTree.Element, appended: bytes) -> None:
        self.is_big_endian = root.get("byte_order") == "BigEndian"
        self.header_type = self._type(root.get("header_type", "UInt32"))
        self.compressor = root.get("compressor")
        self.appended = memoryview(appended)
        self.is_raw = root.find("AppendedData[@encoding='raw']") is not None

    def read(self, element: ElementTree.Element) -> np.ndarray:
        if element.get("type") != "String":
            return self._numbers(element, self._type(element.get("type", "")))
        ended = self._numbers(element, np.dtype("u1")).astype("u1").tobytes()
        return np.array([decode(text) for text in ended.split(b"\0")[:-1]], str)

    def _numbers(self, element: ElementTree.Element, number_type: np.dtype) -> np.ndarray:
        storage = element.get("format", "ascii")
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if storage == "ascii":
            values = parse_floats(text.split())
            return values if number_type.kind == "f" else whole_if_possible(values)
        if storage == "appended":
            source, is_raw = self.appended[int(element.attrib["offset"]) :], self.is_raw
        else:
            source, is_raw = memoryview(b"".join(text.split())), False
        return np.frombuffer(self._payload(source, is_raw), number_type)

    def _type(self, name: str) -> np.dtype:
        if not NUMBER_TYPE.fullmatch(name):
            raise ProblemError(f"It has data of the type {name[:30]!r} where numbers should be.")
        return np.dtype(name.lower()).newbyteorder(">" if self.is_big_endian else "<")

    def _payload(self, source: memoryview, is_raw: bool) -> bytes:
        def take(start: int, count: int) -> bytes:
            return _take(source, start + count, is_raw)[start:]

        width = self.header_type.itemsize
        first = int(np.frombuffer(take(0, width), self.header_type)[0])
        if not self.compressor:
            return take(width, first)
        header = np.frombuffer(take(width, (2 + first) * width), self.header_type)
        block_size, _, *sizes = header.tolist()
        require_memory(4 * first * block_size, "Unpacking it")
        packed = take((3 + first) * width, sum(sizes))
        parts = (packed[start:end] for start, end in pairwise(accumulate(sizes, initial=0)))
        return b"".join(_unpack(part, self.compressor, block_size) for part in parts)


def _unpack(block: bytes, compressor: str, size: int) -> bytes:
    unpack: Callable[[bytes, int], bytes]
    failure: type[Exception]
    if compressor == "vtkZLibDataCompressor":
        unpack, failure = zlib.decompressobj().decompress, zlib.error
    elif compressor == "vtkLZMADataCompressor":
        import lzma  # late, as some builds of Python lack it

        unpack, failure = lzma.LZMADecompressor().decompress, lzma.LZMAError
    else:
        raise ProblemError(f"It is packed with {compressor[:30]}. Save it with ZLib instead.")
    try:
        return unpack(block, max(size, 1))
    except failure:
        raise ProblemError("Its compressed data is damaged.") from None


def _take(source: memoryview, count: int, is_raw: bool) -> bytes:
    """The first `count` bytes. In base64 a header may have its own padding."""
    if is_raw:
        data = bytes(source[:count])
    else:
        text = re.match(rb"[\w+/=]*", source[: 4 * (count // 3 + 3)])
        runs = re.findall(rb"[^=]+=*", text[0]) if text else []
        data = b"".join(map(base64.b64decode, runs))[:count]
    if len(data) != count:
        raise ProblemError("Its binary data is cut short or damaged.")
    return data
