"""Output files: the format by the suffix, and writing all of a file or none of it."""

from __future__ import annotations

import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import ProblemError, listing, suggestion

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block ends well."""
    target = Path(path)
    scratch = target.parent / f".symfem-{secrets.token_hex(4)}{target.suffix}"
    try:
        if not target.parent.is_dir():
            raise ProblemError(f'Cannot write "{target}": there is no folder "{target.parent}".')
        if target.exists() and not target.is_file():
            raise ProblemError(f'Cannot write "{target}": it is not an ordinary file.')
        try:
            yield scratch
            os.replace(scratch, target.resolve())
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise ProblemError(f'Cannot write "{target}": {error.strerror or error}.') from None


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def read_suffix(path: Any, known: Collection[str], what: str) -> str:
    is_path = isinstance(path, str | os.PathLike)
    suffix = Path(path).suffix.lower() if is_path else ""
    if suffix not in known:
        given = f'"{os.fspath(path)}"' if is_path else repr(path)
        raise ProblemError(
            f"{what} is written to a path that ends in {listing(known, 'or')}, not to {given}."
            + suggestion(suffix, known)
        )
    return suffix
