"""Exact matrices, of one cell or of a small mesh."""

from __future__ import annotations

from functools import cached_property, partial

import sympy

from ..base.errors import ProblemError
from ..exact.matrices.totals import ExactSystem
from ..forms.tidying import scaled
from ..output import maths as m
from ..output.document import Display, Document
from ..output.maths import Math
from ..output.matrix_layout import matrix_lines
from ..output.notation import Notation
from ..output.renderers import to_markdown, to_terminal


class Matrices:
    """The discrete problem is `mass U' + residual = 0` or `mass U'' + damping U' + residual = 0`.

    If it is linear, `residual` is `stiffness U - load`. The nodal values are `U_0`, `U_1`, ...
    """

    def __init__(self, system: ExactSystem) -> None:
        self._system = system

    def _linear(self, name: str) -> sympy.Matrix:
        if not self._system.is_linear:
            raise ProblemError(
                f"The problem is nonlinear, so it has no {name}. Use .residual and .jacobian."
            )
        return sympy.Matrix(self._system[name])

    @property
    def mass(self) -> sympy.Matrix:
        """That of the highest time derivative."""
        return sympy.Matrix(self._system["mass"])

    @property
    def damping(self) -> sympy.Matrix:
        return sympy.Matrix(self._system["damping"])

    @property
    def stiffness(self) -> sympy.Matrix:
        return self._linear("stiffness")

    @property
    def load(self) -> sympy.Matrix:
        return self._linear("load")

    @property
    def residual(self) -> sympy.Matrix:
        return sympy.Matrix(self._system["residual"])

    @property
    def jacobian(self) -> sympy.Matrix:
        return sympy.Matrix(self._system["jacobian"])

    @cached_property
    def _document(self) -> Document:
        system = self._system
        rest = ("stiffness", "load") if system.is_linear else ("residual", "jacobian")
        names = [name for name in ("mass", "damping", *rest) if any(e != 0 for e in system[name])]
        return Document(None, tuple(_display(name, system[name]) for name in names or rest))

    def __repr__(self) -> str:
        return to_terminal(self._document)

    def _repr_markdown_(self) -> str:
        return to_markdown(self._document)


def _display(name: str, matrix: sympy.ImmutableMatrix) -> Display:
    factored = matrix.applyfunc(lambda entry: scaled(*entry.primitive()))
    return Display(tuple(matrix_lines(partial(_label, name), factored, Notation())))


def _label(name: str, index: Math) -> Math:
    return m.words(name) + m.bracketed(index, "[") if index.pieces else m.words(name)
