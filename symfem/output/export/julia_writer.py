"""One Julia module, which needs SpecialFunctions only for erf and Bessel functions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

from .expressions import BESSEL, ELEMENTARY, GLUE
from .program import Loop, Routine, Variable
from .writer import Lines, Writer

_MODULE = "SymfemElement"
_SPECIAL = ("erf", "erfc", "erfi", *BESSEL)
_TYPES = {"real": "Float64", "complex": "ComplexF64"}


class JuliaWriter(Writer):
    language, first_index, remark, continuation = "Julia", 1, "#", None
    brackets = "[]"
    keywords = (
        "abstract baremodule begin break catch const continue do else elseif end export false "
        "finally for function global if import in isa let local macro module mutable outer "
        "primitive public quote return struct true try type using where while ccall eval include "
        "zero zeros complex pi im NaN Float64 ComplexF64 Base Core Main SpecialFunctions " + _MODULE
    )
    functions = (
        ELEMENTARY
        | {name: name.lower() for name in ("sign", "floor", "Abs", "Max", "Min", "Mod", *_SPECIAL)}
        | {"ceiling": "ceil", "atan2": "atan"}
        | {"re": "real", "im": "imag", "conjugate": "conj", "arg": "angle"}
    )
    spellings: ClassVar = {"and": "&&", "or": "||", "not": "!", "i": "im", "nan": "NaN"}

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"({condition}{GLUE}? {first}{GLUE}: {second})"

    def function_name(self, name: str, is_complex: bool) -> str:
        if name in _SPECIAL:
            self.needed_helpers.add(name)
        return self.functions[name]

    def zeros(self, target: Variable) -> str:
        arguments = f",{GLUE}".join([_TYPES[target.holds], *map(str, target.shape)])
        return f"{target.name} = {'zeros' if target.shape else 'zero'}({arguments})"

    def loop_head(self, loop: Loop) -> str:
        return f"for {loop.index.name} in 1:{loop.count}"

    def routine(self, routine: Routine) -> Lines:
        numeric = [v for v in routine.arguments if v.holds in _TYPES and routine.role != "helper"]
        conversions = (
            f"{v.name} = {_TYPES[v.holds]}{'.' * bool(v.shape)}({v.name})".replace(" ", GLUE)
            for v in numeric
        )
        return [
            *self.comment(routine.purpose),
            f"function {self.signature(routine)}",
            *self.indented(conversions),
            *self.block(routine.body),
            *self.indented([f"return {routine.result.name}"]),
            "end",
        ]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield self.comment(*self.program.header)
        yield [f"module {_MODULE}"]
        if self.needed_helpers:
            yield [f"using SpecialFunctions: {', '.join(sorted(self.needed_helpers))}"]
        yield [f"export {', '.join(routine.name for routine in self.public)}"]
        yield self.constant_lines(lambda variable, value: f"const {variable.name} = {value}")
        for table in self.program.tables:
            rows = self.indented(GLUE.join(map(self.number, row)) for row in table.rows)
            yield [*self.comment(table.note), f"const {table.variable.name} = [", *rows, "]"]
        yield from routines
        yield ["end"]
