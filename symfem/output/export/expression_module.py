"""A Python module whose functions return the symbolic expressions of another library."""

from __future__ import annotations

import keyword
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from ...base.errors import ProblemError
from .expressions import GLUE
from .numpy_writer import docstring
from .program import Program, Routine, Variable, variables_read
from .writer import Lines, Writer


class ExpressionModule(Writer):
    """The library supplies the coordinates and the normal, so they are not arguments."""

    first_index, remark, continuation, brackets = 0, "#", None, "[]"
    keywords = " ".join([*keyword.kwlist, "complex getattr"])
    leading: ClassVar[tuple[str, ...]] = ()  # the arguments that all functions begin with

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        if not program.coordinates:
            raise ProblemError(f"{self.language} needs a domain, and this problem has none.")

    @abstractmethod
    def import_lines(self) -> Lines: ...

    @abstractmethod
    def coordinate(self, axis: int) -> str: ...

    @abstractmethod
    def normal(self, axis: int) -> str: ...

    @abstractmethod
    def returned(self, result: Variable) -> str: ...

    def conversions(self, routine: Routine) -> Lines:
        return []

    def zeros(self, target: Variable) -> str:
        return f"{target.name} = [0.0] * {target.shape[0]}"

    def routine(self, routine: Routine) -> Lines:
        supplied = {x: self.coordinate(k) for k, x in enumerate(self.program.coordinates)}
        supplied |= {n: self.normal(k) for k, n in enumerate(self.program.normal)}
        used = variables_read(routine.body)
        own = [variable.name for variable in routine.arguments if variable not in supplied]
        return [
            "",
            f"def {routine.name}({', '.join([*self.leading, *own])}):",
            *self.indented(docstring([routine.purpose])),
            *self.indented(f"{v.name} = {text}" for v, text in supplied.items() if v in used),
            *self.indented(self.conversions(routine)),
            *self.block(routine.body),
            *self.indented([f"return {self.returned(routine.result)}"]),
        ]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield docstring(self.program.header)
        yield self.import_lines()
        yield self.constant_lines(lambda v, value: f"{v.name}{GLUE}={GLUE}{value}")
        yield from routines
