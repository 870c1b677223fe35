"""Preconditioned Krylov iterations that give up early when they will not get there.

SciPy's cannot be told to give up, and stop on the residual alone, which says little of the error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base.threads import serial_blas
from .factors import Operator
from .matrices import EPSILON

# The error is held to the tolerance. The residual is rougher, and is allowed this much more.
_RESIDUAL_SLACK = 100
_RESTART = 30


class KrylovProblem(NamedTuple):
    """A system to solve. `rows` and `columns` equilibrate it, so that norms mix no units."""

    matrix: csr_array
    multiply: Operator
    """By the matrix, but for rounding."""
    rhs: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    tolerance: float

    def size(self, residual: np.ndarray) -> float:
        return _norm(self.rows * residual)

    def is_solved_by(self, solution: np.ndarray) -> bool:
        """Whether the true residual is small, or as small as rounding lets it be."""
        wanted = 2 * _RESIDUAL_SLACK * self.tolerance * self.size(self.rhs)
        rounding = 50 * EPSILON * _norm(solution / self.columns)
        # A solution so large that rounding hides the right side belongs to a singular matrix.
        allowed = wanted + min(rounding, 1e-5 * self.size(self.rhs))
        return self.size(self.rhs - self.matrix @ solution) <= allowed


class _Progress:
    """Judges an iteration from its history."""

    def __init__(self, task: KrylovProblem, limit: int) -> None:
        self._task, self._limit = task, limit
        self._first = task.size(task.rhs)
        self._history: list[float] = []

    def record(self, measure: float) -> None:
        """Note the size of the residual, in the norm that the iteration makes small."""
        self._history.append(min([measure, *self._history[-1:]]))

    def has_converged(self, solution: np.ndarray, step: np.ndarray, residual: np.ndarray) -> bool:
        tolerance, history = self._task.tolerance, self._history
        reduction = history[-1] / history[0]
        if reduction > _RESIDUAL_SLACK * tolerance:
            return False
        if reduction < EPSILON:
            return True
        # The steps to come are taken to shrink as those so far did, and add up to the error.
        rate = reduction ** (1 / (len(history) - 1))
        if np.abs(step).max() * rate > tolerance * (1 - rate) * np.abs(solution).max():
            return False
        return self._task.size(residual) <= _RESIDUAL_SLACK * tolerance * self._first

    def is_hopeless(self) -> bool:
        """Whether, at the recent rate, it would take over twice the limit."""
        history, count = self._history, len(self._history) - 1
        if count >= 2 * self._limit or not math.isfinite(history[-1]):
            return True
        if count < max(4, self._limit // 2):
            return False
        rate = (history[-1] / history[count // 2]) ** (1 / (count - count // 2))
        return history[-1] * rate ** (2 * self._limit - count) > self._task.tolerance * history[0]


def conjugate_gradients(
    task: KrylovProblem, precondition: Operator, limit: int
) -> tuple[np.ndarray | None, int]:
    """The solution, or None, and the iterations spent. The matrix is real and definite."""
    solution, residual = np.zeros_like(task.rhs), task.rhs.copy()
    direction, step = precondition(residual), np.empty_like(solution)
    product = _dot(residual, direction)
    progress = _Progress(task, limit)
    progress.record(math.sqrt(abs(product)))
    for count in range(1, 2 * limit + 1):
        image = task.multiply(direction)
        length = product / _dot(direction, image)
        if not 0 < length < math.inf:  # the matrix is not definite after all
            break
        solution += np.multiply(direction, length, out=step)
        residual -= np.multiply(image, length, out=image)
        # The rate so far often settles it, which saves applying the preconditioner once more.
        if count > 1 and progress.has_converged(solution, step, residual):
            return solution, count
        correction = precondition(residual)
        previous, product = product, _dot(residual, correction)
        progress.record(math.sqrt(abs(product)))
        if progress.has_converged(solution, step, residual):
            return solution, count
        if progress.is_hopeless():
            break
        direction *= product / previous
        direction += correction
    return None, count


@serial_blas()
def conjugate_residuals(
    task: KrylovProblem, precondition: Operator, limit: int
) -> tuple[np.ndarray | None, int]:
    """The same for any matrix, by restarted GCR, which has the iterates of GMRES."""
    solution, residual = np.zeros_like(task.rhs), task.rhs.copy()
    directions, images = np.empty((2, _RESTART, len(solution)), solution.dtype)
    progress = _Progress(task, limit)
    progress.record(task.size(residual))
    source = residual
    for count in range(1, 2 * limit + 1):
        direction = precondition(source)
        image = task.rows * task.multiply(direction)
        kept = (count - 1) % _RESTART
        overlaps = (images[:kept] @ image.conj()).conj()
        direction -= overlaps @ directions[:kept]
        image -= overlaps @ images[:kept]
        length = _norm(image)
        direction = np.divide(direction, length, out=directions[kept])
        image = np.divide(image, length, out=images[kept])
        weight = _dot(image, task.rows * residual)
        step = weight * direction
        solution += step
        residual -= weight * image / task.rows
        progress.record(left := task.size(residual))
        if progress.has_converged(solution, step, residual):
            return solution, count
        if progress.is_hopeless():
            break
        # A residual that has barely moved would give the same direction again.
        source = residual if abs(weight) > 0.2 * left else image / task.rows
    return None, count


def _dot(left: np.ndarray, right: np.ndarray) -> np.float64:
    # Threaded BLAS rounds differently with each number of threads, and crawls on a busy machine.
    return np.einsum("i,i", left.conj() if left.dtype.kind == "c" else left, right)


def _norm(vector: np.ndarray) -> float:
    return math.sqrt(_dot(vector, vector).real)
