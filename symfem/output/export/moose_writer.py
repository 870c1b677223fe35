"""The `[Functions]` block of a MOOSE input file. Expressions are in fparser's language."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

from ...language.numbers import nearest_double
from .expressions import ELEMENTARY, GLUE
from .program import Assign, Program, Routine, Variable, variables_read
from .writer import Lines, Writer


class MooseWriter(Writer):
    language, first_index, remark, indentation = "MOOSE", 0, "#", "  "
    axis_names, normal_from, has_vectors = "xyz", 4, False
    usage = (
        "Add this to an input file. With BodyForce, the kernels must sum to the left side shown. "
        "FunctionNeumannBC takes k*dn(u) for -div(k*grad(u)): mind the sign of each condition.",
    )
    # fparser's functions, those that libMesh adds, and the names that MOOSE declares.
    keywords = (
        "arg cbrt conj cot csc erf eval exp2 hypot if imag int log10 log2 plog polar pow real sec "
        "trunc x y z t pi e NaN"
    )
    functions = (
        ELEMENTARY
        | {name: name.lower() for name in ("Abs", "Max", "Min", "floor", "atan2")}
        | {"ceiling": "ceil"}
    )
    composed = ("sign", "Mod")
    spellings: ClassVar = {
        **{"and": "&", "or": "|", "not": "!", "==": "="},
        **{"nan": "NaN", "true": "1", "false": "0"},
    }

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.require_closed()
        self._axes = dict(zip(program.coordinates, self.axis_names, strict=False))

    def name(self, variable: Variable) -> str:
        if variable == self.program.time:
            return "t"
        return self._axes.get(variable, super().name(variable))

    def number(self, value: float) -> str:
        return repr(value).removesuffix(".0")

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"if({condition}, {first}, {second})"

    def routine(self, routine: Routine) -> Lines:
        *shared, last = (step for step in routine.body if isinstance(step, Assign))
        steps = [f"{self.text(s.target)}{GLUE}:={GLUE}{self.text(s.value)};" for s in shared]
        first, *others = *steps, f"{self.text(last.value)}'"
        expression = [f"expression{GLUE}={GLUE}'{first}", *self.indented(self.indented(others))]
        entries = ["type = ParsedFunction", *expression, *self._symbols(routine)]
        return [*self.comment(routine.purpose), f"[{routine.name}]", *self.indented(entries), "[]"]

    def _symbols(self, routine: Routine) -> Lines:
        used = variables_read(routine.body)
        constants = [constant for constant in self.program.constants if constant.variable in used]
        if not constants:
            return []
        values = (self.number(nearest_double(constant.value).real) for constant in constants)
        return [
            *self.comment(*(f"{c.variable.name} is {c.note}." for c in constants if c.note)),
            f"symbol_names = '{' '.join(constant.variable.name for constant in constants)}'",
            f"symbol_values = '{' '.join(values)}'",
        ]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield self.comment(*self.program.header)
        yield ["[Functions]", *self.indented(line for lines in routines for line in lines), "[]"]
