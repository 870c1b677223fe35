"""One function file for MATLAB and Octave, which hands out its routines in a structure."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

from .expressions import BESSEL, ELEMENTARY
from .program import Loop, Program, Routine, Variable, variables_read
from .writer import MODULE, Lines, Writer


class MatlabWriter(Writer):
    language, first_index, remark = "MATLAB", 1, "%"
    terminator, continuation, given_prefix = ";", " ...", "given."
    adds_in_place = False
    keywords = (
        "break case catch classdef continue else elseif end for function global if otherwise "
        "persistent return spmd switch try while arguments do until endif endfor endwhile "
        "parfor endswitch endfunction unwind_protect nargin nargout varargin varargout "
        "zeros size complex pi NaN true false given constants routines"
    )
    functions = (
        ELEMENTARY
        | {name: name.lower() for name in ("erf", "erfc", "atan2", "sign", "floor", *BESSEL)}
        | {name: name.lower() for name in ("Abs", "Max", "Min", "Mod")}
        | {"ceiling": "ceil", "re": "real", "im": "imag", "conjugate": "conj", "arg": "angle"}
    )
    real_only = ("erf", "erfc")
    spellings = {"*": ".*", "/": "./", "^": ".^", "and": "&", "or": "|", "not": "~"} | {
        "!=": "~=", "i": "1i", "nan": "NaN",
    }  # fmt: skip
    helpers: ClassVar = {
        "choose": """
            function value = choose(condition, first, second)
                nothing = zeros(size(condition + first + second));
                condition = condition | nothing;
                first = first + nothing;
                value = second + nothing;
                value(condition) = first(condition);
            end"""
    }

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.given |= {table.variable for table in program.tables}

    def number(self, value: float) -> str:
        return repr(value).removesuffix(".0")

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"{self.using('choose')}({condition}, {first}, {second})"

    def zeros(self, target: Variable) -> str:
        return f"{target.name} = {f'zeros{(*target.shape, 1)[:2]}' if target.shape else 0}"

    def loop_head(self, loop: Loop) -> str:
        return f"for {loop.index.name} = 1:{loop.count}"

    def routine(self, routine: Routine) -> Lines:
        result = routine.result.name
        needs_given = bool(variables_read(routine.body) & self.given)
        points = " + ".join(v.name for v in routine.arguments if v.holds == "real")
        takes_arrays = routine.role == "field" and not routine.result.shape
        return [
            f"function {result} = {self.signature(routine)}",
            *self.indented(self.comment(routine.purpose)),
            *self.indented(["given = constants();"] * needs_given),
            *self.block(routine.body),
            *self.indented([f"{result} = {result} + zeros(size({points}));"] * takes_arrays),
            "end",
        ]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        usage = (
            f"Save this as {MODULE}.m. Then routines = {MODULE}() holds the routines, "
            f"as in routines.{self.public[0].name}(...)."
        )
        handles = (f"routines.{routine.name} = @{routine.name};" for routine in self.public)
        header = self.comment(*self.program.header, "", usage)
        yield [f"function routines = {MODULE}()", *header, *self.indented(handles), "end"]
        if self.given:
            yield ["function given = constants()", *self.indented(self._constants()), "end"]
        yield from routines
        yield from self.helper_lines()

    def _constants(self) -> Iterable[str]:
        yield from self.constant_lines(lambda variable, value: f"{self.name(variable)} = {value};")
        for table in self.program.tables:
            rows = self.indented(f"{self.row(row)};" for row in table.rows)
            yield from (*self.comment(table.note), f"{self.name(table.variable)} = [", *rows, "];")
