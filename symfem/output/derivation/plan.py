"""The records of the symbolic passes and the choices that a derivation follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy

from ...base.options import Options
from ...elements.finite_element import FiniteElement
from ...elements.mixed import MixedElement
from ...elements.quadrature import ExactRule, exact_rule
from ...exact.matrices.cells import Basis, local_basis
from ...exact.matrices.contributions import TermByTerm, is_eigenproblem
from ...forms.boundary_parts import BoundaryPart, boundary_parts
from ...forms.form import Form
from ...forms.weak_form import WeakFormulation
from .page import Subject


@dataclass(frozen=True)
class Plan:
    """`residual` is that of the weak form, or of the differences."""

    subject: Subject
    residual: Form
    options: Options

    @cached_property
    def has_eigenvalue(self) -> bool:
        return is_eigenproblem(self.residual)

    @property
    def fixed_values(self) -> list[sympy.Expr]:
        return [fixed.value for bc in self.residual.bcs for fixed in bc.fixed]

    @property
    def time_order(self) -> int:
        """An eigenvalue is treated like a first derivative in time."""
        return 1 if self.has_eigenvalue else self.residual.time_order


@dataclass(frozen=True)
class ElementPlan(Plan):
    weak: WeakFormulation
    mixed: MixedElement

    @property
    def elements(self) -> list[FiniteElement]:
        """By unknown."""
        return [field.element for field in self.mixed.fields]

    def rule(self, dim: int) -> ExactRule | None:
        return exact_rule(self.options.quadrature, dim)

    @cached_property
    def basis(self) -> Basis:
        return local_basis(self.weak.strong, self.mixed)

    @cached_property
    def parts(self) -> list[BoundaryPart]:
        return parts_of(self.weak, self.subject)

    @cached_property
    def terms(self) -> TermByTerm:
        return TermByTerm(self.weak, self.subject.numbers, self.time_order, self.has_eigenvalue)


def parts_of(weak: WeakFormulation, subject: Subject) -> list[BoundaryPart]:
    return boundary_parts(
        weak.strong, weak.bcs, weak.fluxes, subject.domain.outline, subject.numbers
    )
