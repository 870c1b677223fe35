"""One Fortran 2008 module in free form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import ClassVar

import sympy

from .expressions import ELEMENTARY, GLUE, Precedence, Text
from .program import Call, Loop, Routine, Variable, VariableKind, kind_of, walk
from .writer import MODULE, Lines, Writer

_TYPES = {"real": "real(dp)", "complex": "complex(dp)", "index": "integer", "flag": "logical"}


class FortranWriter(Writer):
    language, first_index, remark = "Fortran", 1, "!"
    ignores_case, indentation, continuation, loop_end = True, "  ", " &", ("end do",)
    adds_in_place = False
    keywords = (
        "allocate block call case character complex contains cycle data dimension do else end exit "
        "external function goto if implicit integer intent interface kind logical module none "
        "parameter print private program public pure read result return save select stop "
        "subroutine then type use where while write dp pi merge cmplx aint bessel_jn bessel_yn"
    )
    functions = (
        ELEMENTARY
        | {name: name.lower() for name in ("erf", "erfc", "atan2", "Abs", "Max", "Min")}
        | {"Mod": "modulo", "sign": "signum", "floor": "round_down", "ceiling": "round_up"}
        | {"re": "real", "im": "aimag", "conjugate": "conjg", "arg": "phase"}
    )
    real_only = ("erf", "erfc", "floor", "ceiling", "Mod", "atan2")
    spellings = {"^": "**", "and": ".and.", "or": ".or.", "not": ".not.", "!=": "/="} | {
        "i": f"(0.0_dp,{GLUE}1.0_dp)", "nan": "not_a_number", "true": ".true.", "false": ".false.",
    }  # fmt: skip
    # The built-in sign is not 0 at 0, and floor and ceiling give integers, which overflow.
    helpers: ClassVar = {
        "signum": """
            elemental real(dp) function signum(a)
              real(dp), intent(in) :: a
              signum = merge(1.0_dp, 0.0_dp, a > 0) - merge(1.0_dp, 0.0_dp, a < 0)
            end function signum""",
        "round_down": """
            elemental real(dp) function round_down(a)
              real(dp), intent(in) :: a
              round_down = merge(aint(a) - 1, aint(a), aint(a) > a)
            end function round_down""",
        "round_up": """
            elemental real(dp) function round_up(a)
              real(dp), intent(in) :: a
              round_up = merge(aint(a) + 1, aint(a), aint(a) < a)
            end function round_up""",
        "phase": """
            elemental real(dp) function phase(a)
              complex(dp), intent(in) :: a
              phase = atan2(aimag(a), real(a))
            end function phase""",
        "not_a_number": """
            real(dp) function not_a_number()
              use, intrinsic :: ieee_arithmetic, only: ieee_value, ieee_quiet_nan
              not_a_number = ieee_value(1.0_dp, ieee_quiet_nan)
            end function not_a_number""",
    }

    def spelled(self, word: str) -> str:
        if word == "pi":
            self.needed_helpers.add(word)
        return super().spelled(word) + "()" * (word == "nan")

    def number(self, value: float) -> str:
        return f"{value!r}_dp"

    def complex_number(self, real: str, imaginary: str) -> str:
        return f"({real}, {imaginary})"

    def converted(self, node: sympy.Basic, kind: VariableKind) -> str:
        return self.text(node) if kind_of(node) == kind else f"cmplx({self.text(node)}, kind=dp)"

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"merge({first}, {second}, {condition})"

    def function(self, name: str, *arguments: sympy.Expr) -> Text:
        if name not in ("besselj", "bessely"):
            return super().function(name, *arguments)
        order, argument = arguments
        if not order.is_Integer or order < 0 or kind_of(argument) == "complex":
            raise self.lacks(f"{name} but of a real number and with a whole order written out")
        return f"bessel_{name[-1]}n({order}, {self.text(argument)})", Precedence.ATOM

    def zeros(self, target: Variable) -> str:
        return f"{target.name} = 0"

    def invocation(self, call: Call) -> Lines:
        return [f"call {self.signature(call.routine, call.target)}"]

    def loop_head(self, loop: Loop) -> str:
        return f"do {loop.index.name} = 1, {loop.count}"

    def _declarator(self, variable: Variable) -> str:
        shape = list(map(str, variable.shape))
        return self.subscript(variable.name, shape) if shape else variable.name

    def _declarations(self, variables: Iterable[Variable], attribute: str = "") -> Iterator[str]:
        by_type: dict[str, list[str]] = {}
        for variable in dict.fromkeys(variables):
            is_function = variable.holds == "function"
            kind = "real(dp), external" if is_function else _TYPES[variable.holds] + attribute
            by_type.setdefault(kind, []).append(self._declarator(variable))
        return (f"{kind} :: {', '.join(names)}" for kind, names in by_type.items())

    def routine(self, routine: Routine) -> Lines:
        result = routine.result
        targets = (s.index if isinstance(s, Loop) else s.target for s in walk(routine.body))
        local = [target for target in targets if isinstance(target, Variable) and target != result]
        kind, head = "function", f"{self.signature(routine)} result({result.name})"
        if result.shape:
            kind, head = "subroutine", self.signature(routine, result)
        declarations = (
            *self._declarations(routine.arguments, ", intent(in)"),
            *self._declarations([result], ", intent(out)" * bool(result.shape)),
            *self._declarations(local),
        )
        return [
            *self.comment(routine.purpose),
            f"{kind} {head}",
            *self.indented(declarations),
            *self.block(routine.body),
            f"end {kind} {routine.name}",
        ]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield self.comment(*self.program.header)
        public = ", ".join(routine.name for routine in self.public)
        head = ["implicit none", "private", f"public :: {public}"]
        head.append("integer, parameter :: dp = kind(1.0d0)")
        head += ["real(dp), parameter :: pi = acos(-1.0_dp)"] * ("pi" in self.needed_helpers)
        yield [f"module {MODULE}", *self.indented(head)]
        yield self.indented(self.constant_lines(self._constant_line))
        for table in self.program.tables:
            name = table.variable.name
            rows = (f"data {name}({k}, :) /{self.row(r)}/" for k, r in enumerate(table.rows, 1))
            declaration = self._declarations([table.variable])
            yield self.indented([*self.comment(table.note), *declaration, *rows])
        yield ["contains"]
        yield from map(self.indented, (*self.helper_lines(), *routines))
        yield [f"end module {MODULE}"]

    def _constant_line(self, variable: Variable, value: str) -> str:
        """Not a parameter: a compiler refuses 1/k if k is one and 0, even in an idle branch."""
        (declaration,) = self._declarations([variable])
        return f"{declaration} = {value}"
