"""One C++17 header. It is C but for its types, and all in it has internal linkage."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from typing import ClassVar

import sympy

from .c_writer import CWriter
from .expressions import ELEMENTARY, GLUE, Precedence, Text
from .program import Call, Routine, Variable, variables_read
from .writer import Lines, Writer

NAMESPACE = "symfem"
_COMPLEX = "std::complex<double>"
_TYPES = {"real": "double", "complex": _COMPLEX, "index": "int", "flag": "bool"}
_HEADERS = {"array": "std::array", "complex": _COMPLEX, "functional": "std::function"}
_IN_STD = (
    ELEMENTARY
    | {name: name.lower() for name in ("erf", "erfc", "floor", "atan2", "Abs", "arg")}
    | {"ceiling": "ceil", "Max": "fmax", "Min": "fmin"}
    | {"re": "real", "im": "imag", "conjugate": "conj"}
)


class CppWriter(CWriter):
    language = "C++"
    keywords = " ".join(
        [
            CWriter.keywords,
            "and and_eq bitand bitor catch class compl concept const_cast consteval constinit",
            "co_await co_return co_yield decltype delete dynamic_cast explicit export friend",
            "mutable namespace new noexcept not not_eq operator or or_eq private protected public",
            "reinterpret_cast requires static_cast template this throw try typeid typename using",
            "virtual wchar_t char8_t char16_t char32_t xor xor_eq jn yn assert offsetof M_PI",
            "EDOM ERANGE EIO EPERM EINTR ETIME EBUSY ENOENT EINVAL WEOF",
            NAMESPACE,
        ]
    )
    functions = {name: f"std::{spelled}" for name, spelled in _IN_STD.items()} | {
        "sign": "sign", "Mod": "modulo",
    }  # fmt: skip
    spellings = {"and": "&&", "or": "||", "not": "!", "i": f"{_COMPLEX}(0.0,{GLUE}1.0)"} | {
        "nan": 'std::nan("")',
    }  # fmt: skip
    helpers: ClassVar = {
        "pi": "constexpr double pi = 3.14159265358979323846;",
        "sign": "inline double sign(double a) { return (a > 0) - (a < 0); }",
        "modulo": """
            /* With the sign of b, unlike fmod. */
            inline double modulo(double a, double b)
            {
                const double rest = std::fmod(a, b);
                return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
            }""",
    }

    def complex_number(self, real: str, imaginary: str) -> str:
        return f"{_COMPLEX}({real}, {imaginary})"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Text:
        if base.is_Symbol and exponent in (2, 3, 4):
            return super().power(base, exponent)
        return f"std::pow({self.text(base)}, {self.text(exponent)})", Precedence.ATOM

    def function_name(self, name: str, is_complex: bool) -> str:
        return self.functions[name]

    def _type(self, variable: Variable) -> str:
        if variable.holds == "function":
            return f"std::function<double({', '.join(_TYPES[kind] for kind in variable.takes)})>"
        text = _TYPES[variable.holds]
        for length in reversed(variable.shape):
            text = f"std::array<{text}, {length}>"
        return text

    def _declared(self, variable: Variable) -> str:
        return f"{self._type(variable)} {variable.name}".replace(" ", GLUE)

    def _parameter(self, variable: Variable, is_used: bool) -> str:
        text = self._type(variable)
        text = f"const {text}&" if variable.shape or variable.holds == "function" else text
        return f"{'[[maybe_unused]] ' * (not is_used)}{text} {variable.name}".replace(" ", GLUE)

    def zeros(self, target: Variable) -> str:
        return f"{self._declared(target)}{{}}"

    def invocation(self, call: Call) -> Lines:
        return [f"const auto {line}" for line in Writer.invocation(self, call)]

    def definition(self, routine: Routine) -> Lines:
        used = variables_read(routine.body)
        parameters = ", ".join(self._parameter(v, v in used) for v in routine.arguments)
        returns = self._type(routine.result).replace(" ", GLUE)
        return [
            f"inline {returns} {routine.name}({parameters})",
            "{",
            *self.block(routine.body),
            *self.indented([f"return {routine.result.name};"]),
            "}",
        ]

    def routine(self, routine: Routine) -> Lines:
        return [*self.comment(routine.purpose), *self.definition(routine)]

    def in_namespace(self, routines: Iterable[Lines]) -> Iterator[Lines]:
        """The unnamed namespace keeps the linker from merging the routines of two exports."""
        yield [f"namespace {NAMESPACE} {{", "namespace {"]
        yield from self.helper_lines()
        if members := self.constant_lines(lambda v, value: f"{self._declared(v)} = {value};"):
            yield ["constexpr struct {", *self.indented(members), "} given{};"]
        for table in self.program.tables:
            rows = self.indented(f"{{{self.row(row)}}}," for row in table.rows)
            start = f"constexpr {self._declared(table.variable)} = {{{{"
            yield [*self.comment(table.note), start, *rows, "}};"]
        yield from routines
        yield ["}", "}"]

    def includes(self, code: Iterable[str]) -> Lines:
        """Only those that are needed, since two of them take long to compile."""
        text = "".join(code)
        used = (header for header, name in _HEADERS.items() if name in text)
        return [f"#include <{header}>" for header in sorted(["cmath", *used])]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        code = list(self.in_namespace(routines))
        # Were the guard the same for all, a second export in one file would be skipped in silence.
        guard = f"SYMFEM_{hashlib.sha256(repr(code).encode()).hexdigest()[:12].upper()}"
        yield self.comment(*self.program.header)
        yield [f"#ifndef {guard}", f"#define {guard}"]
        yield self.includes(line for lines in code for line in lines)
        yield from code
        yield ["#endif"]
