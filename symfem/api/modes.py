"""Eigenvalues and their modes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..adaptivity.estimator import Estimator
from ..adaptivity.job import eigenvalues_of, only_mode
from .solution import Solution


class Modes:
    """Item k is the mode of `eigenvalues[k]`, as a `Solution` whose largest value is 1."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._eigenvalues = estimator, eigenvalues_of(estimator.solution)
        self._modes = [
            Solution(only_mode(estimator.solution, k), None, estimator, k)
            for k in range(len(self._eigenvalues))
        ]

    def estimate(self) -> np.ndarray:
        """The error of each eigenvalue."""
        return self._estimator.eigenvalue_errors()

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
