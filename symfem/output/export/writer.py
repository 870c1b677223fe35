"""What the writers share: statements, comments and the wrapping of lines."""

from __future__ import annotations

import re
import textwrap
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar

from ...base.errors import ProblemError, printable
from ...language.numbers import nearest_double
from .expressions import GLUE, Printer
from .program import Assign, Call, Loop, Program, Routine, Statement, Variable, Zeros

MODULE = "symfem_element"
WIDTH = 96
Lines = list[str]


class Writer(Printer):
    keywords: ClassVar[str]  # and other names that the written code relies on
    ignores_case: ClassVar[bool] = False
    adds_in_place: ClassVar[bool] = True  # whether the language has +=
    remark: ClassVar[str]  # what begins a line of comment
    indentation: ClassVar[str] = "    "
    terminator: ClassVar[str] = ""
    continuation: ClassVar[str | None] = ""  # None where a line goes on only inside brackets
    loop_end: ClassVar[tuple[str, ...]] = ("end",)
    # Given numbers may be members of one structure: in C, to clash with nothing in a header, and
    # in MATLAB, where a file has no variables of its own.
    given_prefix: ClassVar[str] = ""
    # Of a language for data alone: what its meshes call their axes, and the header's instructions.
    axis_names: ClassVar[str] = ""
    usage: ClassVar[tuple[str, ...]] = ()
    normal_from: ClassVar[int] = 0  # the lowest dimension in which its data can take a normal
    has_vectors: ClassVar[bool] = True

    def __init__(self, program: Program) -> None:
        super().__init__()
        self.program = program
        self.public = [routine for routine in program.routines if routine.role != "helper"]
        self.given = {constant.variable for constant in program.constants}

    @classmethod
    def reserved(cls) -> set[str]:
        words = " ".join([cls.keywords, MODULE, *cls.functions.values(), *cls.helpers])
        return set(re.findall(r"(?<![.\w])\w+", words))

    @abstractmethod
    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        """The whole file. The routines come written, so the helpers that they need are known."""

    @abstractmethod
    def routine(self, routine: Routine) -> Lines: ...

    def zeros(self, target: Variable) -> str:
        raise NotImplementedError(f"{self.language} has no arrays.")

    def loop_head(self, loop: Loop) -> str:
        raise NotImplementedError(f"{self.language} has no loops.")

    def require_closed(self) -> None:
        """For a language whose functions are real, and take nothing but a point and a time."""
        if any(routine.result.holds == "complex" for routine in self.program.routines):
            raise self.lacks("complex numbers")
        if meanings := self.program.inputs.values():
            raise ProblemError(
                f"The data need arguments that {self.language} cannot pass: "
                f"{'; '.join(meanings)}. Give numbers or formulas, and regions as conditions such "
                'as "x < 1/2", or export to "cpp".'
            )

    def lacks(self, what: str) -> ProblemError:
        if not self.axis_names:
            return super().lacks(what)
        return ProblemError(
            f'{self.language} has no {what}, which these data need. Export them to "numpy".'
        )

    def name(self, variable: Variable) -> str:
        return self.given_prefix * (variable in self.given) + str(variable.name)

    def source(self) -> str:
        routines = list(map(self.routine, self.program.routines))
        sections = ("\n".join(self._wrapped(lines)) for lines in self.sections(routines) if lines)
        return "\n\n".join(sections).replace(GLUE, " ") + "\n"

    def helper_lines(self) -> list[Lines]:
        """The source of the helpers that were used."""
        used = (name for name in self.helpers if name in self.needed_helpers)
        return [textwrap.dedent(self.helpers[name]).strip().splitlines() for name in used]

    def block(self, body: Iterable[Statement]) -> Lines:
        return self.indented(line for statement in body for line in self.statement(statement))

    def indented(self, lines: Iterable[str]) -> Lines:
        return [self.indentation + line if line else line for line in lines]

    def statement(self, statement: Statement) -> Lines:
        match statement:
            case Loop():
                return [self.loop_head(statement), *self.block(statement.body), *self.loop_end]
            case Zeros():
                return [self.zeros(statement.target) + self.terminator]
            case Call():
                return [line + self.terminator for line in self.invocation(statement)]
        return [self.assignment(statement) + self.terminator]

    def assignment(self, statement: Assign) -> str:
        target, value = self.text(statement.target), self.text(statement.value)
        if self.continuation is None and len(target + value) > WIDTH - 24:
            value = f"({value})"
        return self.addition(target, value) if statement.adds else f"{target}{GLUE}={GLUE}{value}"

    def addition(self, target: str, value: str) -> str:
        if self.adds_in_place:
            return f"{target}{GLUE}+={GLUE}{value}"
        return f"{target} = {target} {value if value[0] == '-' else f'+ {value}'}"

    def invocation(self, call: Call) -> Lines:
        return [f"{call.target.name} = {self.signature(call.routine)}"]

    def signature(self, routine: Routine, *more: Variable) -> str:
        return f"{routine.name}({', '.join(v.name for v in (*routine.arguments, *more))})"

    def constant_lines(self, line: Callable[[Variable, str], str]) -> Lines:
        """Each given number below its note. `line` takes the variable and the value's text."""
        lines: Lines = []
        for constant in self.program.constants:
            value = nearest_double(constant.value)
            text = self.number(value.real)
            if constant.variable.holds != "real":
                text = self.complex_number(text, self.number(value.imag))
            lines += self.comment(constant.note) if constant.note else []
            lines.append(line(constant.variable, text))
        return lines

    def complex_number(self, real: str, imaginary: str) -> str:
        return f"complex({real}, {imaginary})"

    def row(self, numbers: Iterable[float]) -> str:
        return ", ".join(map(self.number, numbers))

    def comment(self, *paragraphs: str) -> Lines:
        lines = (line for paragraph in paragraphs for line in prose(paragraph))
        return [f"{self.remark} {line}".rstrip().replace(" ", GLUE) for line in lines]

    def _wrapped(self, lines: Lines) -> Iterator[str]:
        for line in lines:
            if len(line) <= WIDTH or line.lstrip().startswith(self.remark.strip() + GLUE):
                yield line
                continue
            current = margin = line[: len(line) - len(line.lstrip())]
            for word in _words(line.lstrip()):
                if len(current + word) > WIDTH and current.strip():
                    yield current.rstrip() + (self.continuation or "")
                    current = margin + 2 * self.indentation
                current += word
            yield current


def prose(paragraph: str) -> Lines:
    """Wrapped, and with nothing in it that could end a line or hide what follows."""
    plain = printable(paragraph)
    margin = " " * (len(plain) - len(plain.lstrip()))
    hanging = margin + "    " * bool(margin)
    lines = textwrap.wrap(plain, WIDTH - 8, subsequent_indent=hanging, break_on_hyphens=False)
    return lines or [""]


def _words(line: str) -> Iterator[str]:
    for word in re.split("(?<= )", line):
        is_nest = len(word) > WIDTH // 2 and word.count("(") > 3
        yield from re.split(r"(?<=\()", word) if is_nest else [word]
