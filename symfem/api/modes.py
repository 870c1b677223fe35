"""Eigenvalues and their modes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..adaptivity.estimator import Estimator
from ..adaptivity.job import eigenvalues_of, only_mode
from .solution import Solution


class Modes:
    """Item k is the mode of `eigenvalues[k]`, as a `Solution` whose largest value is 1."""

    _errors: np.ndarray | None = None

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._eigenvalues = estimator, eigenvalues_of(estimator.solution)
        self._modes = [
            Solution(only_mode(estimator.solution, k), None, estimator, k)
            for k in range(len(self._eigenvalues))
        ]
        self._errors = None if estimator.relative_error is None else estimator.eigenvalue_errors()

    def estimate(self) -> np.ndarray:
        """The error of each eigenvalue."""
        if self._errors is None:
            self._errors = self._estimator.eigenvalue_errors()
        return self._errors.copy()

    @property
    def eigenvalues(self) -> np.ndarray:
        return self._eigenvalues.copy()

    def __getitem__(self, index: int) -> Solution:
        return self._modes[index]

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._modes)

    def __len__(self) -> int:
        return len(self._modes)

    def _rows(self) -> list[tuple[str, str, str]]:
        """From what is known already, since printing must not start a solve."""
        title, errors = "(error not estimated)", [""] * len(self)
        if self._errors is not None:
            title, errors = "estimated error", [f"{error:.1e}" for error in self._errors]
        modes = enumerate(zip(self._eigenvalues, errors, strict=True))
        rows = [(str(k), f"{value:.10g}", error) for k, (value, error) in modes]
        return [("mode", "eigenvalue", title), *rows]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(value) for _, value, _ in rows)
        return "\n".join(f"{k:>4}  {value:{width}}  {error}".rstrip() for k, value, error in rows)

    def _repr_html_(self) -> str:
        head, *rows = self._rows()
        lines = ["".join(f"<th>{text}</th>" for text in head)]
        lines += ["".join(f"<td>{text}</td>" for text in row) for row in rows]
        return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"
