"""A Python module of UFL expressions, for FEniCSx and other users of UFL."""

from __future__ import annotations

from .expression_module import ExpressionModule
from .program import Routine, Variable
from .ufl_printer import UflPrinter
from .writer import Lines


class UflWriter(ExpressionModule, UflPrinter):
    axis_names, leading = "xyz", ("mesh",)
    usage = (
        "Each function returns a UFL expression on `mesh`. The time and the given numbers below "
        "may be Constants. A region is an expression that is 1 inside it and 0 outside.",
    )

    @classmethod
    def reserved(cls) -> set[str]:
        return super().reserved() | UflPrinter.reserved() | {*cls.leading}

    def import_lines(self) -> Lines:
        return self.imports()

    def coordinate(self, axis: int) -> str:
        return f"ufl.SpatialCoordinate(mesh)[{axis}]"

    def normal(self, axis: int) -> str:
        return f"ufl.FacetNormal(mesh)[{axis}]"

    def conversions(self, routine: Routine) -> Lines:
        flags = (variable.name for variable in routine.arguments if variable.holds == "flag")
        return [f"{flag} = {self.call('gt', flag, '0.5')}" for flag in flags]

    def returned(self, result: Variable) -> str:
        return f"ufl.{'as_vector' if result.shape else 'as_ufl'}({result.name})"
