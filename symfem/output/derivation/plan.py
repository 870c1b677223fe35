"""The records of the symbolic passes and the choices that a derivation follows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy

from ...options import Options
from ...symbolic.boundary_parts import BoundaryPart, boundary_parts
from ...symbolic.elements import Element
from ...symbolic.integrals import Residual
from ...symbolic.matrices.cell_integrals import Rule
from ...symbolic.matrices.cells import Basis, local_basis
from ...symbolic.matrices.contributions import TermByTerm, is_eigenproblem
from ...symbolic.weak_form import WeakForm
from .page import Subject


@dataclass(frozen=True)
class Plan:
    """`residual` is that of the weak form, or of the differences."""

    subject: Subject
    residual: Residual
    options: Options

    @cached_property
    def has_eigenvalue(self) -> bool:
        return is_eigenproblem(self.residual)

    @property
    def fixed_values(self) -> list[sympy.Expr]:
        return [fixed.value for outcome in self.residual.outcomes for fixed in outcome.fixed]

    @property
    def time_order(self) -> int:
        """An eigenvalue is treated like a first derivative in time."""
        return 1 if self.has_eigenvalue else self.residual.time_order


@dataclass(frozen=True)
class ElementPlan(Plan):
    weak: WeakForm
    elements: tuple[Element, ...]  # by unknown
    rule: Callable[[int], Rule | None]

    @cached_property
    def basis(self) -> Basis:
        return local_basis(self.weak.strong, self.elements)

    @cached_property
    def parts(self) -> list[BoundaryPart]:
        return parts_of(self.weak, self.subject)

    @cached_property
    def terms(self) -> TermByTerm:
        return TermByTerm(self.weak, self.subject.numbers, self.time_order, self.has_eigenvalue)


def parts_of(weak: WeakForm, subject: Subject) -> list[BoundaryPart]:
    return boundary_parts(
        weak.strong, weak.outcomes, weak.fluxes, subject.domain.outline, subject.numbers
    )
