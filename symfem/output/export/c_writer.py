"""One C99 file, to compile by itself or to include."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

import sympy

from .expressions import ELEMENTARY, GLUE, Precedence, Text
from .program import Assign, Call, Loop, Routine, Variable, kind_of, variables_read
from .writer import Lines, Writer

_TYPES = {"real": "double", "complex": "double complex", "index": "int", "flag": "int"}
_OF_COMPLEX = {"Abs": "cabs", "re": "creal", "im": "cimag", "arg": "carg", "conjugate": "conj"}


class CWriter(Writer):
    language, first_index, remark = "C", 0, " *"
    terminator, loop_end, given_prefix = ";", ("}",), "given."
    keywords = " ".join(
        [
            "auto break case char const continue default do double else enum extern float for goto",
            "if inline int long register restrict return short signed sizeof static struct switch",
            "typedef union unsigned void volatile while asm typeof bool true false alignas alignof",
            "constexpr nullptr static_assert thread_local main given memset pow cpow fmod",
            # Macros of the usual headers, which would replace a name wherever it stands.
            "I complex imaginary NAN INFINITY HUGE_VAL HUGE MAXFLOAT NULL EOF BUFSIZ",
            "errno RAND_MAX stdin stdout stderr linux unix math_errhandling isnan isinf isfinite",
            "M_E M_PI_2 M_PI_4 M_1_PI M_2_PI M_LN2 M_LN10 M_SQRT2 M_SQRT1_2 M_LOG2E M_LOG10E",
            *(f"c{name}" for name in ELEMENTARY),
            *_OF_COMPLEX.values(),
        ]
    )
    functions = (
        ELEMENTARY
        | _OF_COMPLEX
        | {name: name for name in ("erf", "erfc", "floor", "atan2", "sign")}
        | {"Abs": "fabs", "ceiling": "ceil", "Max": "fmax", "Min": "fmin", "Mod": "modulo"}
    )
    real_only = ("erf", "erfc", "floor", "ceiling", "Mod", "atan2")
    spellings = {"and": "&&", "or": "||", "not": "!", "i": "I"} | {
        "pi": "M_PI", "nan": "NAN", "true": "1", "false": "0",
    }  # fmt: skip
    helpers: ClassVar = {
        "M_PI": """
            #ifndef M_PI
            #define M_PI 3.14159265358979323846
            #endif""",
        "jn": "double jn(int, double); /* POSIX has it, but strict C does not declare it. */",
        "yn": "double yn(int, double); /* POSIX has it, but strict C does not declare it. */",
        "sign": "static double sign(double a) { return (a > 0) - (a < 0); }",
        "modulo": """
            /* With the sign of b, unlike fmod. */
            static double modulo(double a, double b)
            {
                const double rest = fmod(a, b);
                return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
            }""",
    }

    @property
    def _results(self) -> set[Variable]:
        return {routine.result for routine in self.program.routines}

    def subscript(self, array: str, indices: list[str]) -> str:
        return array + "".join(f"[{index}]" for index in indices)

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"({condition} ? {first} : {second})"

    def complex_number(self, real: str, imaginary: str) -> str:
        return f"{real} + {imaginary} * I".replace("+ -", "- ")

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Text:
        if base.is_Symbol and exponent in (2, 3, 4):
            return self.joined("*", [self.text(base)] * int(exponent)), Precedence.PRODUCT
        function = "cpow" if kind_of(sympy.Tuple(base, exponent)) == "complex" else "pow"
        return f"{function}({self.text(base)}, {self.text(exponent)})", Precedence.ATOM

    def function(self, name: str, *arguments: sympy.Expr) -> Text:
        if name not in ("besselj", "bessely"):
            return super().function(name, *arguments)
        order, argument = arguments
        if not order.is_Integer or kind_of(argument) == "complex":
            raise self.lacks(f"{name} but of a real number and with a whole order written out")
        return f"{self.using(name[-1] + 'n')}({order}, {self.text(argument)})", Precedence.ATOM

    def function_name(self, name: str, is_complex: bool) -> str:
        return _OF_COMPLEX.get(name, f"c{name}") if is_complex else self.functions[name]

    def comment(self, *paragraphs: str) -> Lines:
        safe = (p.replace("*/", "* /").replace("/*", "/ *") for p in paragraphs)
        comment = super().comment(*(paragraph.replace("??", "? ?") for paragraph in safe))
        lines = [" " + line.lstrip(GLUE) for line in comment]
        return ["/*", *lines, " */"] if lines[1:] else [f"/{lines[0][1:]}{GLUE}*/"]

    def _declared(self, variable: Variable) -> str:
        if variable.holds == "function":
            return f"double{GLUE}(*{variable.name})({', '.join(_TYPES[k] for k in variable.takes)})"
        declarator = self.subscript(variable.name, list(map(str, variable.shape)))
        return f"{_TYPES[variable.holds]} {declarator}".replace(" ", GLUE)

    def assignment(self, statement: Assign) -> str:
        if isinstance(statement.target, Variable) and not statement.adds:
            return f"const {self._declared(statement.target)} = {self.text(statement.value)}"
        return super().assignment(statement)

    def zeros(self, target: Variable) -> str:
        if target in self._results:
            array = self.subscript(_TYPES[target.holds], list(map(str, target.shape)))
            return f"memset({target.name}, 0, sizeof({array}))"
        return self._declared(target) + " = 0.0" * (not target.shape)

    def invocation(self, call: Call) -> Lines:
        return [self._declared(call.target), self.signature(call.routine, call.target)]

    def loop_head(self, loop: Loop) -> str:
        index = loop.index.name
        return f"for (int {index} = 0; {index} < {loop.count}; {index}++) {{"

    def routine(self, routine: Routine) -> Lines:
        result = routine.result
        parameters = [f"const{GLUE}" * bool(v.shape) + self._declared(v) for v in routine.arguments]
        parameters += [self._declared(result)] * bool(result.shape)
        returns = "void" if result.shape else _TYPES[result.holds]
        linkage, used = "static " * (routine.role == "helper"), variables_read(routine.body)
        idle = " ".join(f"(void){v.name};" for v in routine.arguments if v not in used)
        return [
            *self.comment(routine.purpose),
            f"{linkage}{returns} {routine.name}({', '.join(parameters)})",
            "{",
            *self.indented([idle] * bool(idle)),
            *self.block(routine.body),
            *self.indented([] if result.shape else [f"return {result.name};"]),
            "}",
        ]

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield self.comment(*self.program.header)
        variables = (*(constant.variable for constant in self.program.constants), *self._results)
        is_complex = any(variable.holds == "complex" for variable in variables)
        yield [f"#include <{name}.h>" for name in ["complex"] * is_complex + ["math", "string"]]
        yield from self.helper_lines()
        if constants := self.program.constants:
            members = [f"{self._declared(constant.variable)};" for constant in constants]
            values = self.constant_lines(lambda variable, value: f".{variable.name} = {value},")
            head = ["static const struct {", *self.indented(members), "} given = {"]
            yield [*head, *self.indented(values), "};"]
        for table in self.program.tables:
            rows = self.indented(f"{{{self.row(row)}}}," for row in table.rows)
            start = f"static const {self._declared(table.variable)} = {{"
            yield [*self.comment(table.note), start, *rows, "};"]
        yield from routines
