"""Reading lines and numbers from bytes. No count in a file is trusted beyond the file's size."""

from __future__ import annotations

import re

import numpy as np

from ...base.errors import ProblemError
from ..decoding import decode

NEXT_LINE = re.compile(rb"\s*([^\n]*)\n?")
WINDOWS_NAN = re.compile(rb"[-+]?(nan\(\w*\)|1\.#(IND|INF|[QS]NAN)\w*)", re.IGNORECASE)


def parse_floats(words: list[bytes]) -> np.ndarray:
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return np.array([_fortran_float(word) for word in words])


def _fortran_float(word: bytes) -> float:
    try:
        return float(word.lower().replace(b"d", b"e"))
    except ValueError:
        if WINDOWS_NAN.fullmatch(word):
            return np.nan
        raise ProblemError(f"It has {decode(word[:30])!r} where a number should be.") from None


def whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        broken = (values != np.floor(values)) | (np.abs(values) > 2**53)
        if broken.any():
            raise ProblemError(f"It has {values[broken][0]} where a whole number should be.")
    return values.astype(np.int64)


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """For data that may go unused, such as identifiers of 64 bits."""
    try:
        return whole(values)
    except ProblemError:
        return values


def parse_integers(words: list[bytes]) -> np.ndarray:
    return whole(parse_floats(words))


class Scanner:
    """A position in a file whose numbers are text, or binary once `byte_order` is set."""

    def __init__(self, data: bytes, byte_order: str | None = None) -> None:
        self.data = data
        self.position = 0
        self.byte_order = byte_order

    def line(self) -> bytes:
        """The next line that is not blank, or nothing at the end."""
        return self.skip(NEXT_LINE)[1].strip()

    def skip(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        """Move to the end of the next match."""
        match = pattern.search(self.data, self.position)
        if match is None:
            raise ProblemError("It ends too early: it may have been cut short.")
        self.position = match.end()
        return match

    def numbers(self, count: int, binary_type: str) -> np.ndarray:
        size = np.dtype(binary_type).itemsize if self.byte_order else 1
        if not 0 <= count * size <= len(self.data) - self.position:
            raise _too_few(count)
        if not self.byte_order:
            return parse_floats(self._words(count))
        values = np.frombuffer(self.data, self.byte_order + binary_type, count, self.position)
        self.position += count * size
        return values

    def integers(self, count: int, binary_type: str) -> np.ndarray:
        return whole(self.numbers(count, binary_type))

    def _words(self, count: int) -> list[bytes]:
        # Only a window is split, so that many short reads do not each copy the rest of the file.
        length = 24 * count + 64
        while True:
            window = self.data[self.position : self.position + length]
            words = window.split(None, count)
            if len(words) > count or len(window) < length:
                break
            length *= 2
        if len(words) < count:
            raise _too_few(count)
        self.position += len(window) - (len(words.pop()) if len(words) > count else 0)
        return words


def _too_few(count: int) -> ProblemError:
    return ProblemError(
        f"It ends before the {count:,} numbers that it announces: it is cut short or damaged."
    )
