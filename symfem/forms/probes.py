"""Testing identities among lowered formulas at random values."""

from __future__ import annotations

import random
from collections.abc import Iterable

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ..language.open_slopes import with_slopes_named
from ..language.symbols import Frame, Region

_PROBES = 6


class Probes:
    """Random values for the gradients, a unit normal, and everything else.

    Whatever is not a polynomial in the symbols counts as a variable of its own, and each branch
    is taken at random, so that an identity found here holds for all values and not just near them.
    """

    def __init__(self, frame: Frame, gradients: Iterable[sympy.Symbol]) -> None:
        self.gradients, self.normal = frozenset(gradients), frame.normal
        self.random = random.Random(0)
        self.samples: dict[tuple[sympy.Basic, int], sympy.Basic] = {}
        self.known: dict[tuple[sympy.Basic, tuple[int, int, int]], sympy.Basic] = {}
        self.directions = [self.direction(k) for k in range(_PROBES)]

    def direction(self, k: int) -> dict[sympy.Symbol, sympy.Float]:
        sizes = (self.random.uniform(0.3, 1) for _ in self.normal)
        vector = np.array([size * (-1) ** (k >> j) for j, size in enumerate(sizes)])
        unit = map(sympy.Float, vector / np.linalg.norm(vector))
        return dict(zip(self.normal, unit, strict=True))

    def values(self, matrix: sympy.Matrix) -> np.ndarray:
        """One matrix of numbers for each probe."""
        return np.array([self.at(matrix, (k, k, k)) for k in range(_PROBES)])

    def at(self, matrix: sympy.Matrix, draw: tuple[int, int, int]) -> np.ndarray:
        """`draw` picks the values of the gradients, of the normal, and of all else."""
        numbers = [complex(self.substituted(with_slopes_named(entry), draw)) for entry in matrix]
        return np.array(numbers).reshape(matrix.shape)

    def substituted(self, node: sympy.Basic, draw: tuple[int, int, int]) -> sympy.Basic:
        if (node, draw) not in self.known:
            self.known[node, draw] = self._substituted(node, draw)
        return self.known[node, draw]

    def _substituted(self, node: sympy.Basic, draw: tuple[int, int, int]) -> sympy.Basic:
        if node in self.gradients:
            return self.sample(node, draw[0]) * (-1) ** draw[0]
        if node in self.normal:
            return self.directions[draw[1]][node]
        if node.is_number or node is sympy.true:
            return node
        is_arithmetic = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        is_branch = isinstance(node, sympy.functions.elementary.piecewise.ExprCondPair)
        if is_arithmetic or is_branch or node.has(*self.gradients, *self.normal):
            value = node.func(*(self.substituted(argument, draw) for argument in node.args))
            return self.sample(value, draw[2]) if isinstance(value, AppliedUndef) else value
        return self.sample(node, draw[2])

    def sample(self, node: sympy.Basic, k: int) -> sympy.Basic:
        if (node, k) not in self.samples:
            if isinstance(node, Relational | Region | sympy.logic.boolalg.BooleanFunction):
                # The first two probes take every branch and none.
                self.samples[node, k] = sympy.S(k == 0 if k < 2 else self.random.random() < 0.5)
            else:
                self.samples[node, k] = sympy.Float(self.random.uniform(0.6, 1.6))
        return self.samples[node, k]

    def ignores(self, matrix: sympy.Matrix, what: str) -> bool:
        """Whether the matrix is the same for every "gradient", or for every "normal"."""
        if not matrix.has(*(self.gradients if what == "gradient" else self.normal)):
            return True
        for k in range(_PROBES):
            other = ((k + 1) % _PROBES, k, k) if what == "gradient" else (k, (k + 1) % _PROBES, k)
            if not close(self.at(matrix, (k, k, k)), self.at(matrix, other)):
                return False
        return True


def close(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.all(abs(first - second) <= 1e-12 * (abs(first) + abs(second))))


def nearly(first: np.ndarray, second: np.ndarray) -> bool:
    """Like `close`, but by the largest entry, for those that cancel."""
    return bool(abs(first - second).max() <= 1e-11 * max(abs(first).max(), abs(second).max()))
