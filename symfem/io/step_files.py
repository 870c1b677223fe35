"""From a STEP file to a shape."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..base.errors import ProblemError, warn
from ..base.files import PathLike
from ..mesh.shape import Shape
from ..mesh.shapes import StepSolid
from ..mesh.solids import require_netgen
from .decoding import decode, read_bytes

_MILLIMETRES = re.compile(rb"SI_UNIT\s*\(\s*\.MILLI\.\s*,\s*\.METRE\.")
_INCHES = re.compile(rb"CONVERSION_BASED_UNIT\s*\(\s*'(INCH|FOOT)", re.IGNORECASE)


def read_shape(path: PathLike, *, name: str | None = None) -> Shape:
    """The solids of a STEP file, in millimetres. It needs Netgen, from the extra `cad`."""
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"read_shape takes the path of a file, not {type(path).__name__}.")
    require_netgen()
    try:
        data = read_bytes(Path(path)).strip()
        if not data.startswith(b"ISO-10303-21"):
            raise ProblemError("It does not start as a STEP file does." if data else "It is empty.")
        if b"END-ISO-10303-21" not in data[-1000:]:
            raise ProblemError("It has no end: it is cut short.")
        shape = StepSolid(decode(data).encode(), os.fspath(path), name)
    except ProblemError as error:
        raise ProblemError(f'Cannot read the shape "{os.fspath(path)}". {error}') from None
    if b"LENGTH_UNIT" in data and (_INCHES.search(data) or not _MILLIMETRES.search(data)):
        warn("file", f'The lengths of "{Path(path).name}" were converted to millimetres.')
    return shape
