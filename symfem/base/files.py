"""Writing files whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import ProblemError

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
