"""Element matrices that hold on any triangle or tetrahedron."""

from __future__ import annotations

from collections.abc import Callable
from math import factorial

import sympy

from ...elements.cell_map import CellMap, reference_corners
from ...exact.matrices.combination import Combination
from ...exact.matrices.contributions import Contribution, on_cell
from ...forms.tidying import tidy
from ...language.symbols import Jet
from .. import maths as m
from ..maths import Math
from ..matrix_layout import matrix_lines
from .basis import cell_size, vertex_symbol
from .page import Page
from .plan import ElementPlan

SIZE = sympy.Symbol("|T|", positive=True)


def _is_constant(page: Page, part: Contribution) -> bool:
    varies = any(term.coefficient.has(Jet, *page.frame.coordinates) for term in part.terms)
    return page.frame.dim > 1 and not varies


def goes_by_size(page: Page, part: Contribution) -> bool:
    return _is_constant(page, part) and not any(jet.space for jet in part.jets)


def by_size(page: Page, plan: ElementPlan, part: Contribution) -> Combination:
    """A term without slopes depends on the cell's size alone, so any of that size will do."""
    first, second, *others = reference_corners(page.frame.dim)
    stretched = tuple(x * factorial(page.frame.dim) * SIZE for x in second)
    return on_cell(part.terms, CellMap((first, stretched, *others)), plan.basis, part.method)


def goes_by_gradients(page: Page, plan: ElementPlan, part: Contribution) -> bool:
    has_slopes = all(t.trial is not None and (t.test.space or t.trial.space) for t in part.terms)
    is_linear = all(plan.basis.element(jet).degree == 1 for jet in part.jets)
    return has_slopes and is_linear and _is_constant(page, part)


def _gradient(page: Page, index: str) -> dict[str, sympy.Symbol]:
    """By coordinate, a linear function's slope times det B."""
    is_latin = all(map(page.own.is_free, "bcd"[: page.frame.dim]))
    usual_names = "bcd" if is_latin else ("beta", "gamma", "kappa")
    letters = zip(page.frame.letters, usual_names, strict=False)
    return {x: sympy.Symbol(f"{page.own[f'{usual}:slope']}_{index}") for x, usual in letters}


def explain_gradients(page: Page) -> None:
    column = sympy.Matrix(list(_gradient(page, page.own["i"]).values()))
    scale = m.product(m.digits(factorial(page.frame.dim)), cell_size(page))
    definition = page.formula("∇phi_i = 1/scale column", scale=scale, column=page.typed(column))
    page.say("The gradients of the linear functions are constant on a cell.")
    if page.frame.dim == 3:
        page.add("Write them as")
        page.show(definition)
        return
    x, y = ([vertex_symbol(page, letter, k) for k in range(3)] for letter in page.frame.letters)
    b, c = _gradient(page, "0").values()
    page.add("If the vertices run anticlockwise, they are")
    page.show(
        "gradient; b = rise; c = run",
        gradient=definition,
        b=b,
        c=c,
        rise=y[1] - y[2],
        run=x[2] - x[1],
    )
    page.say("and so on, with the vertices’ numbers shifted cyclically.")


def by_gradients(page: Page, part: Contribution, label: Callable[[Math], Math]) -> list[Math]:
    """Entry (i, j) of linear elements; for vectors, the block of the nodes i and j."""
    dim = page.frame.dim

    def mean(jet: Jet, index: str) -> sympy.Expr:
        if not jet.space:
            return sympy.Rational(1, dim + 1)
        return _gradient(page, page.own[index])[jet.space] / (factorial(dim) * SIZE)

    counts = {unknown.name: len(unknown.components) for unknown in page.strong.unknowns}
    block = sympy.zeros(counts[part.equation.unknown.name], counts[part.trial or ""])
    for _, test, trial, coefficient in part.terms:
        assert trial is not None
        place = test.component or 0, trial.component or 0
        block[place] += SIZE * coefficient * mean(test, "i") * mean(trial, "j")
    entry = label(page.formula("{i}{j}"))
    return matrix_lines(
        lambda index: m.scripted(m.bracketed(entry), index) if index.pieces else entry,
        sympy.ImmutableMatrix(block).applyfunc(tidy),
        page.computed.showing({SIZE: cell_size(page)}),
    )
