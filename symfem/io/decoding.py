"""Reading a file's text, whichever way an editor, a shell or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ..base.errors import ProblemError, warn
from ..base.limits import require_memory

MEMORY_PER_BYTE = 20
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The file, with any text as UTF-8 or a one-byte code page. `most` bounds its size."""
    try:
        if not path.is_file():
            reason = "is not an ordinary file" if path.exists() else "does not exist"
            raise ProblemError(f'"{path.absolute()}" {reason}.')
        size = path.stat().st_size
        if most is not None and size > most:
            raise ProblemError(f"It is larger than the limit of {most:,} bytes.")
        require_memory(MEMORY_PER_BYTE * size, "Reading it")
        data = path.read_bytes()
    except OSError as error:
        raise ProblemError(f"{error.strerror or error}.") from None
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def _wide_encoding(data: bytes) -> str | None:
    """By the byte-order mark or, without one, by the zero bytes of letters from ASCII."""
    for encoding in "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be":
        start = data[:64].decode(encoding, errors="replace")
        mostly_ascii = sum("\t" <= letter <= "~" for letter in start) > 0.7 * len(start)
        if start.startswith("\ufeff") or mostly_ascii:
            return encoding
    return None


def decode(text: bytes) -> str:
    """UTF-8, with any byte that is not taken from the code page of Western Windows."""
    return _STRAY_BYTES.sub(_western, text.decode(errors="surrogateescape"))


def _western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_text(path: Path, most: int | None = None) -> str:
    """The text of a file, with every line ended by `\\n`."""
    data = read_bytes(path, most)
    # Ctrl-Z ends the files of some old Windows programs.
    text = re.sub(r"\r{0,2}\n|\r", "\n", decode(data)).rstrip("\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise ProblemError("It is not plain text. Save it as text, best in UTF-8.")
    _warn_of_another_code_page(data, path)
    # The fences come along when a block is copied from a page of Markdown.
    return re.sub(r"(?m)^```\w*$|\ufeff", "", text)


def _warn_of_another_code_page(data: bytes, path: Path) -> None:
    """Western words seldom have three accented letters in a row, and other scripts mostly do."""
    for run in re.finditer(rb"[\x80-\xff]{3,}", data):
        if run[0].decode(errors="ignore").encode() != run[0]:
            line = data.count(b"\n", 0, run.start()) + 1
            warn(
                "file",
                f'"{path}" is not in UTF-8, and line {line} was read as {decode(run[0][:20])!r}. '
                "If that is wrong, save the file in UTF-8.",
            )
            return
