"""Eigenvalues and their modes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .solution import Solution


class Modes:
    """Item k is the mode of `eigenvalues[k]`, as a `Solution` whose largest value is 1."""

    def __init__(self, eigenvalues: np.ndarray, modes: list[Solution]) -> None:
        self._eigenvalues, self._modes = eigenvalues, modes

    @property
    def eigenvalues(self) -> np.ndarray:
        return self._eigenvalues.copy()

    def __getitem__(self, index: int) -> Solution:
        return self._modes[index]

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._modes)

    def __len__(self) -> int:
        return len(self._modes)

    def __repr__(self) -> str:
        rows = (f"{k:>4}  {value:.10g}" for k, value in enumerate(self._eigenvalues))
        return "\n".join(["mode  eigenvalue", *rows])

    def _repr_html_(self) -> str:
        modes = enumerate(self._eigenvalues)
        rows = "".join(f"<tr><td>{k}</td><td>{value:.10g}</td></tr>" for k, value in modes)
        return f"<table><tr><th>mode</th><th>eigenvalue</th></tr>{rows}</table>"
