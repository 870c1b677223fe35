"""Exact matrices, of one cell or of a small mesh."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial

import sympy

from ..errors import ProblemError
from ..output import maths as m
from ..output.document import Display, Document
from ..output.maths import Math
from ..output.matrix_layout import matrix_lines
from ..output.notation import Notation
from ..output.renderers import to_markdown, to_terminal
from ..symbolic.combination import tidy


class Matrices:
    """The discrete problem is `mass U' + residual = 0`, or `mass U'' + damping U' + residual = 0`.

    If it is linear, `residual` is `stiffness U - load`. The nodal values are `U_0`, `U_1`, ...
    """

    def __init__(
        self, matrices: Mapping[str, sympy.ImmutableMatrix], shown: tuple[str, ...]
    ) -> None:
        self._matrices, self._shown = dict(matrices), shown

    def _matrix(self, name: str) -> sympy.Matrix:
        if name not in self._matrices:
            raise ProblemError(
                f"The problem is nonlinear, so it has no {name}. Use .residual and .jacobian."
            )
        return sympy.Matrix(self._matrices[name])

    @property
    def mass(self) -> sympy.Matrix:
        """That of the highest time derivative."""
        return self._matrix("mass")

    @property
    def damping(self) -> sympy.Matrix:
        return self._matrix("damping")

    @property
    def stiffness(self) -> sympy.Matrix:
        return self._matrix("stiffness")

    @property
    def load(self) -> sympy.Matrix:
        return self._matrix("load")

    @property
    def residual(self) -> sympy.Matrix:
        return self._matrix("residual")

    @property
    def jacobian(self) -> sympy.Matrix:
        return self._matrix("jacobian")

    @cached_property
    def _document(self) -> Document:
        blocks = []
        for name in self._shown:
            matrix = self._matrices[name]
            matrix = matrix.applyfunc(tidy) if len(matrix) <= 100 else matrix
            blocks.append(Display(tuple(matrix_lines(partial(_label, name), matrix, Notation()))))
        return Document(None, tuple(blocks))

    def __repr__(self) -> str:
        return to_terminal(self._document)

    def _repr_markdown_(self) -> str:
        return to_markdown(self._document)


def _label(name: str, index: Math) -> Math:
    return m.words(name) + m.bracketed(index, "[") if index.pieces else m.words(name)
