"""Lines of Python, and the names in them."""

from __future__ import annotations

import ast
import builtins
import textwrap
from collections.abc import Iterable
from functools import cache

from ..expressions import GLUE
from ..ufl_printer import UflPrinter
from ..writer import WIDTH, Lines, prose
from . import runtime, solver_runtime

INDENT = "    "
# What the parts that vary define at the top level, or import.
_WRITTEN = """
base64 io os sys np special dolfinx basix fem mesh MPI PETSc output bounds cells degrees cell
quadrature_degree direct_up_to until longest_step theta keep domain slack digits boundaries regions
axis packed arrays nodes order part space components fixed_values fixed_rates is_fixed fields levels
imbalance options direct newton residual previous velocity predicted dt zero end length
dx dS avg grad div dot inner tr transpose sym dev inv det outer cross
curl Identity as_vector as_matrix same_matrix
"""


@cache
def reserved() -> frozenset[str]:
    """The names that one of the user's must not hide."""
    templates = (
        text for name, text in (vars(runtime) | vars(solver_runtime)).items() if name.isupper()
    )
    found = {*_WRITTEN.split(), *dir(builtins), *UflPrinter.reserved()}
    for template in (t for t in templates if t not in (runtime.EMBEDDED, solver_runtime.OPTIONS)):
        for node in ast.parse(template).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found.add(node.name)
            else:
                names = (name for name in ast.walk(node) if isinstance(name, ast.Name))
                found |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return frozenset(found)


def quoted(text: str) -> str:
    """A string literal, which no wrapping breaks."""
    literal = ascii(str(text))
    if '"' not in literal and "'" not in literal[1:-1]:
        literal = f'"{literal[1:-1]}"'
    return literal.replace(" ", GLUE)


def comment(*paragraphs: str) -> Lines:
    return [f"# {line}".rstrip() for paragraph in paragraphs for line in prose(paragraph)]


def wrapped(line: str) -> Lines:
    """Of a line whose spaces are all within brackets."""
    return textwrap.wrap(
        line, WIDTH - 8, subsequent_indent=INDENT, break_long_words=False, break_on_hyphens=False
    )


def indented(lines: Iterable[str]) -> Lines:
    return [INDENT + line if line else line for line in lines]


def assignment(target: str, value: str, operator: str = "=") -> Lines:
    if len(target + value) < WIDTH - 8:
        return [f"{target} {operator} {value}"]
    return [f"{target} {operator} (", *indented(wrapped(value)), ")"]


def block(template: str) -> Lines:
    """One that holds definitions stands two lines apart from what is around it."""
    lines = template.strip("\n").splitlines()
    before, after = lines[0].startswith(("def ", "class ")), "def " in template
    return [""] * 2 * before + lines + [""] * 2 * after


def heading(title: str) -> Lines:
    return ["", "", f"# --- {title} ".ljust(WIDTH - 8, "-"), ""]
