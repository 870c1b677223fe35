"""Telling the format of a file from its name."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..base.errors import ProblemError, listing, suggestion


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
