"""`lagrange` and `integrate`: interpolation and quadrature on their own, without an equation."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from reprlib import repr as brief
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError, listing
from ..elements.mixed import MixedElement
from ..elements.quadrature import default_degree
from ..fem.context import AssemblyContext
from ..fem.default_mesh import default_cells
from ..fem.integration_domain import IntegrationDomain
from ..fem.space import FunctionSpace
from ..forms.presentation import plain_symbols
from ..kernels.forms import compile_places
from ..kernels.kernel import Kernel
from ..kernels.open_names import open_names
from ..language.formulas import read_formula
from ..language.lowering import Lowering
from ..language.names import misspelling
from ..language.options import is_sequence, read_options
from ..language.scope import Scope
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import TIME, Frame
from ..language.tensor_algebra import entries
from ..mesh.curving import curved_to
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..pipeline import jumps_in

_X = sympy.Symbol("x")
# What is no polynomial gets the rule that elements of this degree would get.
_CURVED_TO = {1: 1, 2: 6, 3: 4}
_AS_FOR_DEGREE = 3


def lagrange(xs: Any, ys: Any) -> sympy.Expr:
    """The polynomial in x of lowest degree through the points, with exact coefficients.

    An entry is a number or a formula, which may hold names such as `h`. Decimals are exact.
    """
    nodes, values = _read_constants(xs, "xs"), _read_constants(ys, "ys")
    if len(nodes) != len(values):
        raise ProblemError(
            f"xs has {len(nodes)} entries and ys has {len(values)}. Each point needs one of each."
        )
    field, elements = sympy.construct_domain([*nodes, *values], field=True)
    exact_nodes, exact_values = elements[: len(nodes)], elements[len(nodes) :]
    for k, node in enumerate(exact_nodes):
        for earlier in range(k):
            if not node - exact_nodes[earlier]:
                raise ProblemError(
                    f"xs holds {nodes[k]} twice, as entries {earlier} and {k}. "
                    "The points must have different x."
                )
    ring, x = sympy.ring([_X], field)
    nodal = prod((x - node for node in exact_nodes), start=ring.one)
    total = ring.zero
    for node, value in zip(exact_nodes, exact_values, strict=True):
        at_node = prod((node - other for other in exact_nodes if other != node), start=field.one)
        total += nodal.quo(x - node).mul_ground(value / at_node)
    return total.as_expr()


def _read_constants(values: Any, name: str) -> list[sympy.Expr]:
    items = list(values) if is_sequence(values) and not isinstance(values, set | Mapping) else []
    if not items or any(map(is_sequence, items)):
        raise ProblemError(f"{name} is a list of one or more numbers, not {brief(values)}.")
    frame, constants = Frame(1), []
    for k, item in enumerate(items):
        constant = Lowering(frame)(read_formula(item, f"{name}[{k}]", Scope(frame)))
        if constant.has(*frame.coordinates):
            raise ProblemError(f"{name}[{k}] is {item}, but x is the variable of the polynomial.")
        constants.append(plain_symbols(constant))
    return constants


def integrate(formula: Any, domain: Shape | Mesh, cells: Any = None, quadrature: Any = None) -> Any:
    """The integral of a formula in the coordinates, by a composite rule.

    `quadrature` is a polynomial degree, "trapezoid", "midpoint" or "simpson". The default is exact
    for a polynomial. The integral of a vector or a matrix is an array.
    """
    if not isinstance(domain, Shape | Mesh):
        raise ProblemError(
            f"domain is a shape such as Interval(0, 1), or a Mesh, not {brief(domain)}."
        )
    options = read_options({"cells": cells, "quadrature": quadrature})
    strong = _as_problem(formula, Frame(domain._dim))
    lowered = Lowering(strong.frame)(strong.equations[0].left[0])
    _require_coordinates_only(entries(lowered), strong)
    kernel, mesh = Kernel(entries(lowered), strong.frame), _mesh(domain, options.cells, strong)
    mesh, rule = curved_to(mesh, _CURVED_TO[mesh._dim]), options.quadrature
    if rule is None:
        rule = default_degree(
            kernel.degree([], {}, mesh._cell), _AS_FOR_DEGREE, mesh._dim, len(mesh.cells)
        )
    context = AssemblyContext(FunctionSpace(mesh, MixedElement(())), {}, compile_places(strong))
    whole = IntegrationDomain(context)
    by_block = [
        [block.integral(values) for values in block.values(kernel, (), 0.0)]
        for block in whole.blocks(rule, is_chosen=options.quadrature is not None)
    ]
    total = np.sum(by_block, axis=0).reshape(np.shape(lowered))
    return total if total.ndim else total.item()


def _as_problem(formula: Any, frame: Frame) -> StrongForm:
    """The formula as the only term of a problem without unknowns."""
    typed = read_formula(formula, "the formula", Scope(frame))
    equations = (Equation((typed,), (), "the formula"),)
    return StrongForm(frame, (), equations, (), (), (), (), (), is_complex=False)


def _require_coordinates_only(formulas: list[sympy.Expr], strong: StrongForm) -> None:
    names = open_names(formulas, strong) + ["t"] * sympy.Tuple(*formulas).has(TIME)
    if names:
        hints = " ".join(misspelling(name, strong.scope()) for name in names)
        raise ProblemError(
            f"The formula holds {listing(names)}, but on this domain it may use only "
            f"{listing(strong.frame.letters)}. {hints}".strip()
        )


def _mesh(domain: Shape | Mesh, cells: Any, strong: StrongForm) -> Mesh:
    if isinstance(domain, Shape):
        if cells is None:
            cells = default_cells(domain, jumps_in(domain, strong, {}))
        return domain.mesh(cells)
    if cells is not None:
        raise ProblemError(
            "cells is for a shape such as Interval(0, 1). A mesh is made finer with refine()."
        )
    return domain
