"""SymPy objects, numbers and lists as syntax trees, so that they are read exactly as text is."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ..base import limits
from .functions import SCALAR_FUNCTIONS
from .numbers import is_number
from .syntax import Node
from .tokens import Source, canonical_name

_RENAMED = {name: name.lower() for name in ("Abs", "Max", "Min", "Mod")}
_RENAMED |= {"ceiling": "ceil", "conjugate": "conj", "DiracDelta": "delta"}
_CONNECTIVES = {sympy.And: "and", sympy.Or: "or", sympy.Not: "not"}


def tree_of(value: Any, source: Source, depth: int = 0) -> Node:
    if depth > 2 * limits.NESTING:
        raise source.error(f"this is nested deeper than the limit of {limits.NESTING}.")

    def node(kind: str, label: Any, children: Any) -> Node:
        return Node(kind, label, tuple(tree_of(child, source, depth + 1) for child in children))

    if is_number(value):
        return Node("value", value)
    if isinstance(value, str):
        return Node("text", value)
    if isinstance(value, sympy.MatrixBase):
        return node("list", None, list(value) if 1 in value.shape else value.tolist())
    if isinstance(value, np.ndarray | sympy.NDimArray):
        return tree_of(value.tolist(), source, depth + 1)
    if isinstance(value, list | tuple | sympy.Tuple) and len(value):
        return node("list", None, value)
    if value is sympy.true or value is sympy.false:
        return Node("truth", value)
    if not isinstance(value, sympy.Basic):
        mend = " Write it as text or in SymPy: it has to be differentiated." * callable(value)
        raise source.error(f"a {type(value).__name__} is not a formula.{mend}")
    if value in (sympy.pi, sympy.E, sympy.I) or isinstance(value, sympy.NumberSymbol):
        return Node("constant", value)
    if isinstance(value, sympy.Symbol):
        return Node("symbol", _name(value.name, source))
    return node(*_composite(value, source))


def _name(name: str, source: Source) -> str:
    name = canonical_name(name.lstrip("\\").replace("lamda", "lambda"))
    if not name.isidentifier():
        raise source.error(f"{name!r} cannot be a name: use letters, digits and underscores.")
    return name


def _composite(value: sympy.Basic, source: Source) -> tuple[str, Any, Any]:
    arguments, kind = value.args, type(value).__name__
    if value.is_Add:
        terms = value.as_ordered_terms()
        return "sum", ("+",) * (len(terms) - 1), terms
    if value.is_Mul:
        return "product", ("*",) * (len(arguments) - 1), arguments
    if value.is_Pow:
        return "power", None, arguments
    if isinstance(value, Relational):
        return "compare", (value.rel_op.replace("==", "="),), arguments
    if type(value) in _CONNECTIVES:
        return _CONNECTIVES[type(value)], None, arguments
    if isinstance(value, sympy.ITE):
        return "group", None, [value.to_nnf()]
    if isinstance(value, sympy.Piecewise):
        return "cases", None, [part for pair in arguments for part in pair]
    if isinstance(value, sympy.Derivative):
        counts = (part for pair in value.variable_count for part in pair)
        return "builtin", "diff", [value.expr, *counts]
    if isinstance(value, sympy.Subs):
        return _at_point(value, source)
    if isinstance(value, AppliedUndef):
        return "function", _name(kind, source), arguments
    if isinstance(value, sympy.Indexed):
        return "index", None, [value.base.label, *value.indices]
    if isinstance(value, sympy.Heaviside):
        if arguments[1] == sympy.S.Half:
            return "builtin", "heaviside", arguments[:1]
        return "group", None, [value.rewrite(sympy.Piecewise)]
    if kind == "DiracDelta" and len(arguments) > 1:
        raise source.error("the derivative of a point source cannot be used.")
    if kind in _RENAMED or kind in SCALAR_FUNCTIONS:
        return "builtin", _RENAMED.get(kind, kind), arguments
    raise source.error(f"SymPy's {kind} cannot be used; the manual lists the functions that can.")


def _at_point(value: sympy.Subs, source: Source) -> tuple[str, Any, Any]:
    """`u(x, t).diff(x).subs(x, 0)` is the `u_x(0, t)` of a condition."""
    inner = value.expr
    if isinstance(inner, sympy.Derivative) and isinstance(inner.expr, AppliedUndef):
        letters = "".join(variable.name for variable in inner.variables)
        point = dict(zip(value.variables, value.point, strict=True))
        name = f"{_name(inner.expr.name, source)}_{letters}"
        return "function", name, [argument.xreplace(point) for argument in inner.expr.args]
    raise source.error("this substitution cannot be used; carry it out with doit().")
