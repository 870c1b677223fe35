"""Algebra on arrays of scalar formulas.

Under cylindrical symmetry a matrix has a third row and column, for the angle, and a vector has not.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError
from . import operators as op
from .derivatives import is_complex
from .numbers import checked, power
from .symbols import Frame

Tensor = Any  # a SymPy scalar, or a NumPy array of them
_ZERO = sympy.S.Zero


def entries(tensor: Tensor) -> list[sympy.Expr]:
    return list(tensor.flat) if isinstance(tensor, np.ndarray) else [tensor]


def entrywise(function: Callable[..., sympy.Expr], *tensors: Tensor) -> Tensor:
    if not any(isinstance(tensor, np.ndarray) for tensor in tensors):
        return function(*tensors)
    return np.frompyfunc(function, len(tensors), 1)(*(np.asarray(t, dtype=object) for t in tensors))


def padded(tensor: Tensor, frame: Frame) -> Tensor:
    """With zeros for the angle."""
    if not (frame.has_hoop and np.ndim(tensor) == 2 and len(tensor) == 2):
        return tensor
    whole = np.full((3, 3), _ZERO, object)
    whole[:2, :2] = tensor
    return whole


def contracted(first: Tensor, second: Tensor) -> Tensor:
    if first.shape[-1] == len(second):
        return np.dot(first, second)
    return np.dot(first[:2, :2], second) if first.ndim == 2 else np.dot(first, second[:2, :2])


def product_of(factors: list[Tensor]) -> Tensor:
    scalar = checked(sympy.Mul(*(f for f in factors if not isinstance(f, np.ndarray))))
    tensors = [factor for factor in factors if isinstance(factor, np.ndarray)]
    return entrywise(lambda e: scalar * e, reduce(contracted, tensors)) if tensors else scalar


def crossed(first: Tensor, second: Tensor, frame: Frame, times: Any = mul) -> Tensor:
    """The cross product, with `times` for the product of two entries."""

    def in_space(tensor: Tensor) -> list[Any]:
        return [*tensor, _ZERO][:3] if np.ndim(tensor) else [_ZERO, _ZERO, tensor]

    a, b, sign = in_space(first), in_space(second), -1 if frame.symmetry else 1  # (r, z, θ)
    parts = [sign * (times(a[j], b[k]) - times(a[k], b[j])) for j, k in ((1, 2), (2, 0), (0, 1))]
    is_scalar = frame.dim == 2 and np.ndim(first) == np.ndim(second)
    return parts[2] if is_scalar else np.array(parts[: frame.dim], object)


def _cofactor(matrix: Tensor, row: int, column: int) -> sympy.Expr:
    if len(matrix) == 2:
        return (-1) ** (row + column) * matrix[1 - row, 1 - column]
    (a, b), (c, d) = (((k + 1) % 3, (k + 2) % 3) for k in (row, column))
    return matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]


def _determinant(matrix: Tensor) -> sympy.Expr:
    return sympy.Add(*(entry * _cofactor(matrix, 0, k) for k, entry in enumerate(matrix[0])))


def _inverse(matrix: Tensor) -> Tensor:
    scale, count = power(_determinant(matrix), sympy.S.NegativeOne), len(matrix)
    return np.array([[_cofactor(matrix, j, i) * scale for j in range(count)] for i in range(count)])


def algebra(node: op.Operator, frame: Frame, first: Tensor, *others: Tensor) -> Tensor:
    """An operator without derivatives, of its lowered arguments."""
    if isinstance(node, op.Det | op.Inverse) and frame.has_hoop and first[2, 2] == 0:
        if any(op.rank(gradient) == 2 for gradient in node.atoms(op.Grad)):
            raise ProblemError(
                "Under cylindrical symmetry a 2 × 2 matrix is 0 round the axis, so its product "
                "with another has no determinant or inverse. Type it as 3 × 3, with the angle last."
            )
        first = first[:2, :2]  # it was typed as a matrix in r and z alone
    match node:
        case op.Dot():
            return contracted(first, others[0])
        case op.Inner():
            return sympy.Add(*entries(first * others[0]))
        case op.Trace():
            return sympy.Add(*first.diagonal())
        case op.Transpose():
            return first.T
        case op.Sym():
            return (first + first.T) / 2
        case op.Dev():
            return first - np.diag([sympy.Add(*first.diagonal()) / len(first)] * len(first))
        case op.Det():
            return _determinant(first)
        case op.Inverse():
            return padded(_inverse(first), frame)
        case op.Norm():
            return sympy.sqrt(sum((abs(e) if is_complex(e) else e) ** 2 for e in entries(first)))
        case op.Outer():
            return padded(np.outer(first, others[0]), frame)
        case op.Cross():
            return crossed(first, others[0], frame)
    part = first[tuple(map(int, others))]
    return part[: frame.dim] if np.ndim(part) == 1 else part
