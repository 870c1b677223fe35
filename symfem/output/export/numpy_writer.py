"""A Python module that needs NumPy, and SciPy only for special functions."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Iterator

import sympy

from .expressions import BESSEL, ELEMENTARY, GLUE
from .program import Assign, Loop, Routine, Variable, walk
from .writer import Lines, Writer, prose

_TYPES = {"real": "float", "complex": "complex", "flag": "bool"}


class NumpyWriter(Writer):
    language, first_index, remark = "NumPy", 0, "#"
    continuation, loop_end = None, ()
    keywords = " ".join([*keyword.kwlist, "range float complex bool np special"])
    functions = (
        {name: "np." + (f"arc{name[1:]}" if name[0] == "a" else name) for name in ELEMENTARY}
        | {name: f"np.{name.lower()}" for name in ("Abs", "sign", "floor", "Mod", "conjugate")}
        | {"ceiling": "np.ceil", "Max": "np.maximum", "Min": "np.minimum", "atan2": "np.arctan2"}
        | {"re": "np.real", "im": "np.imag", "arg": "np.angle"}
        | {"erf": "special.erf", "erfc": "special.erfc", "erfi": "special.erfi"}
        | {name: f"special.{name[-1]}v" for name in BESSEL}
    )
    spellings = {"^": "**", "and": "&", "or": "|", "not": "np.logical_not", "i": "1j"} | {
        "pi": "np.pi", "nan": "np.nan", "true": "True", "false": "False",
    }  # fmt: skip
    _over_points = False  # whether the result leads with the axes of the arguments
    _first_argument = ""

    def subscript(self, array: str, indices: list[str]) -> str:
        return f"{array}[{f',{GLUE}'.join(['...'] * self._over_points + indices)}]"

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"np.where({condition}, {first}, {second})"

    def function_name(self, name: str, is_complex: bool) -> str:
        if self.functions[name].startswith("special."):
            self.needed_helpers.add("special")
        return self.functions[name]

    def zeros(self, target: Variable) -> str:
        if not target.shape:
            return f"{target.name} = 0.0"
        shape = str(target.shape if target.shape[1:] else target.shape[0])
        if self._over_points:
            shape = f"(*{self._first_argument}.shape, {shape})"
        return f"{target.name} = np.zeros({shape}{', complex' * (target.holds == 'complex')})"

    def loop_head(self, loop: Loop) -> str:
        return f"for {loop.index.name} in range({loop.count}):"

    def routine(self, routine: Routine) -> Lines:
        self._over_points = routine.role == "field"
        self._first_argument = routine.arguments[0].name if routine.arguments else ""
        result = routine.result
        returned = result.name
        if self._over_points and not result.shape:
            returned += f" + np.zeros_like({self._first_argument}, {_TYPES[result.holds]})"
        has_branches = any(
            isinstance(statement, Assign) and statement.value.has(sympy.Piecewise)
            for statement in walk(routine.body)
        )
        return [
            "",
            *['@np.errstate(all="ignore")  # np.where computes both branches'] * has_branches,
            f"def {self.signature(routine)}:",
            *self.indented([*docstring([routine.purpose]), *self._conversions(routine)]),
            *self.block(routine.body),
            *self.indented([f"return {returned}"]),
        ]

    def _conversions(self, routine: Routine) -> Iterator[str]:
        """Python's own numbers would overflow silently in arrays, or raise in an idle branch."""
        numeric = [v for v in routine.arguments if v.holds in _TYPES and routine.role != "helper"]
        for variable in numeric:
            array = f"np.asarray({variable.name},{GLUE}{_TYPES[variable.holds]})"
            shaped = f".reshape{variable.shape}".replace(",)", ")") if variable.shape else ""
            yield f"{variable.name} = {array}{shaped}".replace(" ", GLUE)
        if routine.role == "field" and numeric[1:]:
            names = f",{GLUE}".join(variable.name for variable in numeric)
            yield f"{names}{GLUE}={GLUE}np.broadcast_arrays({names.replace(GLUE, ' ')})"

    def sections(self, routines: list[Lines]) -> Iterable[Lines]:
        yield docstring(self.program.header)
        special = ["from scipy import special"] * ("special" in self.needed_helpers)
        yield ["import numpy as np", *special]
        yield self.constant_lines(_constant_line)
        for table in self.program.tables:
            rows = self.indented(f"[{self.row(row)}]," for row in table.rows)
            yield [*self.comment(table.note), f"{table.variable.name} = np.array([", *rows, "])"]
        yield from routines


def _constant_line(variable: Variable, value: str) -> str:
    kind = "float64" if variable.holds == "real" else "complex128"
    return f"{variable.name}{GLUE}={GLUE}np.{kind}({value})"


def docstring(paragraphs: Iterable[str]) -> Lines:
    wrapped = (line for paragraph in paragraphs for line in prose(paragraph))
    lines = [
        text.replace("\\", "\\\\").replace('""', '"\\"').replace(" ", GLUE) for text in wrapped
    ]
    lines[0] = '"""' + lines[0]
    return [*lines, '"""'] if lines[1:] or lines[0].endswith('"') else [lines[0] + '"""']
