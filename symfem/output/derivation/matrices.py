"""The element matrices, term by term."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import factorial

import sympy

from ...language import operators as op
from ...language.symbols import Jet
from ...symbolic.cell_integrals import Nodal
from ...symbolic.cells import Cell, reference_corners
from ...symbolic.combination import Combination
from ...symbolic.contributions import Contribution
from ...symbolic.element_matrices import Method, Role, Totals
from ...symbolic.tidying import tidy
from .. import maths as m
from ..maths import Math
from ..matrix_layout import matrix_lines, too_long
from ..notation import DOTTED, Notation, name
from .basis import (
    CELL_NAMES,
    cell_size,
    gradient_names,
    reference_notation,
    vertex_symbol,
    worked_cell,
)
from .page import Page
from .plan import ElementPlan

LETTERS: dict[Role, str] = {
    **{"mass": "M", "damping": "C", "stiffness": "K"},
    **{"nonlinear": "G", "slope": "G", "load": "F"},
}
_SIZE = sympy.Symbol("|T|", positive=True)
_MOST_TERMS = 16  # in an entry that is worth printing
_SENTENCES: dict[Role, str] = {
    "mass": "The time derivative gives a mass matrix",
    "damping": "The first time derivative gives a damping matrix",
    "stiffness": "A term that is linear in {u} goes into the stiffness matrix",
    "nonlinear": "A nonlinear term gives a vector that depends on the nodal values",
    "slope": "Its derivative by the nodal values of {u} goes into the Jacobian",
    "load": "Data move to the right side, into the load vector",
}
_RULES = {
    "trapezoid": "the trapezoid rule",
    "midpoint": "the midpoint rule",
    "simpson": "Simpson’s rule",
}


def method_of(page: Page, plan: ElementPlan) -> Method:
    traits = {} if page.strong.is_complex else {"real": True}

    def nodal(number: int, order: int) -> Nodal:
        return Nodal(f"{page.own['U']}{DOTTED * order}_{number}", **traits)

    return Method(page.frame, nodal, plan.options.mass == "lumped", plan.rule)


def explain_matrices(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    page.section("The element matrices", 2)
    _introduce(page, plan, parts)
    for before, part in zip([None, *parts], parts, strict=False):
        _announce(page, plan, part, before is not None and before.role == part.role)
        _contribution(page, plan, part, _mark(page, part, parts))
    sums = []
    for role in ("mass", "damping", "stiffness", "nonlinear", "load"):
        marks = [_mark(page, part, parts) for part in parts if part.role == role]
        if len(marks) > 1:
            summands = m.joined((label_of(page, role, mark) for mark in marks), m.PLUS)
            sums.append(label_of(page, role, page.words["e"]) + m.EQUALS + summands)
    if sums:
        in_place = ", each in its own rows and columns" if len(page.strong.unknowns) > 1 else ""
        page.say(f"The parts add up{in_place}:")
        page.show(m.joined(sums, m.GAP))


def _introduce(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    first, options = plan.weak.equations[0], plan.options
    if len(page.strong.components) == 1:
        page.say(
            "On a cell, put $u = Σ_j U_j phi_j$ and $v = phi_i$. Each term then gives a matrix "
            "with row $i$ and column $j$, or a vector.",
            u=first.unknown.typed, v=first.test.typed,
        )  # fmt: skip
    else:
        page.say(
            "On a cell, write each unknown as $Σ_j U_j phi_j$, and take each $phi_i$ in turn as "
            "the test function. Rows belong to test functions, and columns to unknowns."
        )
    if any(len(unknown.components) > 1 for unknown in page.strong.unknowns):
        page.add("A vector has all its components at one node before those at the next.")
        if any(element.degree == 1 for element in plan.elements):
            page.add("The indices $i$ and $j$ count nodes, so an entry is a small block.")
    if page.frame.dim > 1:
        corner = m.bracketed(m.joined(map(page.typed, worked_cell(page).vertices[0]), m.COMMA))
        page.add(
            "Formulas in {size} or in the gradients hold on any {cell}. The others are for the "
            "one with a right angle at {corner} and legs of length $h$ along the axes.",
            size=cell_size(page), cell=CELL_NAMES[page.frame.dim], corner=corner,
        )  # fmt: skip
    if page.strong.regions:
        page.add("A coefficient that is given by region takes the value of the cell’s region.")
    if options.quadrature is not None:
        rule = _RULES.get(str(options.quadrature), f"a Gauss rule of degree {options.quadrature}")
        page.add(
            f"Integrals are taken by {rule}{', except in the mass matrix' * bool(plan.time_order)}."
        )
    elif any(entry.has(sympy.Integral) for part in parts for entry in part.matrix.parts):
        page.add("An integral with no short closed form is left standing, for quadrature.")


def _mark(page: Page, part: Contribution, parts: Sequence[Contribution]) -> Math:
    """What tells this part from the others of its matrix."""
    role = "nonlinear" if part.role == "slope" else part.role
    trial = None if part.role == "slope" else part.trial
    keys = [(p.position, p.trial) for p in parts if p.role == role]
    if len(keys) < 2:
        return page.words["e"]
    return m.bracketed(m.letters(str(1 + keys.index((part.position, trial)))))


def label_of(page: Page, role: Role, mark: Math, index: Math = m.EMPTY) -> Math:
    if role == "slope":
        label = page.formula("{∂G^mark}/{∂U}", mark=mark)
        return m.scripted(m.bracketed(label), index) if index.pieces else label
    return m.scripted(name(page.own[LETTERS[role]]), index, mark)


def _announce(page: Page, plan: ElementPlan, part: Contribution, is_like_last: bool) -> None:
    sentence = _SENTENCES[part.role]
    if part.role == "mass" and plan.has_eigenvalue:
        sentence = "The term with the eigenvalue gives, with $-lam$ taken out, a mass matrix"
    if is_like_last and part.role != "slope":
        sentence = "Likewise"
    if len(page.strong.unknowns) > 1:
        sentence += " (rows of {v}, columns of {u})" if part.trial else " (rows of {v})"
    if part.role == "mass" and part.method.lumped and not any(jet.space for jet in _jets(part)):
        sentence += ". Lumping puts the sum of each row on the diagonal"
    trial = next((u.typed for u in page.strong.unknowns if u.name == part.trial), sympy.S.Zero)
    page.say(sentence + ":", u=trial, v=part.equation.test.typed, lam=m.letters("lambda"))


def _contribution(page: Page, plan: ElementPlan, part: Contribution, mark: Math) -> None:
    lines = _matrix(page, plan, part, partial(label_of, page, part.role, mark))
    if part.role != "slope":
        coefficient = -part.term.coefficient if part.role == "load" else part.term.coefficient
        negative, shown = page.typed.signed(op.inner(coefficient, part.term.test))
        source = m.signed_sum([(negative, page.over(page.formula("T"), shown))])
        arrow = page.formula("source ->", source=source)
        lines = [arrow + lines[0]] if len(lines) == 1 else [arrow, *lines]
    page.show(*lines)


def _matrix(page: Page, plan: ElementPlan, part: Contribution, label: partial[Math]) -> list[Math]:
    rows = plan.basis.numbers(part.equation.unknown.name)
    columns = plan.basis.numbers(part.trial) if part.trial else [0]
    notation = reference_notation(page).showing({_SIZE: cell_size(page)})
    matrix, lines = part.matrix, _by_gradients(page, plan, part, label, notation)
    if page.frame.dim == 1:
        end = worked_cell(page).vertices[1][0]
        matrix = matrix.renamed({end: vertex_symbol(page, page.frame.letters, 1)})
    elif _is_constant(page, part) and not any(jet.space for jet in _jets(part)):
        matrix = _by_size(page, plan, part)
    if matrix.longest_sum > _MOST_TERMS and len(rows) > 4:
        return [too_long(label, (len(rows), len(columns)))]
    groups = partial(matrix.groups, rows, columns)
    return lines + matrix_lines(label, matrix.matrix(rows, columns), notation, groups)


def _jets(part: Contribution) -> list[Jet]:
    return [jet for term in part.terms for jet in (term.test, term.trial) if jet is not None]


def _is_constant(page: Page, part: Contribution) -> bool:
    return not any(term.coefficient.has(Jet, *page.frame.coordinates) for term in part.terms)


def _by_size(page: Page, plan: ElementPlan, part: Contribution) -> Combination:
    """A term without slopes depends on the cell's size alone, so any of that size will do."""
    first, second, *others = reference_corners(page.frame.dim)
    stretched = tuple(x * factorial(page.frame.dim) * _SIZE for x in second)
    totals = Totals(part.method)
    totals.add(part.terms, Cell((first, stretched, *others)).whole(), plan.basis)
    return totals.sums[part.role]


def _by_gradients(
    page: Page, plan: ElementPlan, part: Contribution, label: partial[Math], notation: Notation
) -> list[Math]:
    """Entry (i, j) of linear elements on any cell; for vectors, the block of the nodes i and j."""
    has_slopes = all(t.trial is not None and (t.test.space or t.trial.space) for t in part.terms)
    is_linear = all(plan.basis.element(jet).degree == 1 for jet in _jets(part))
    if not (page.frame.dim > 1 and has_slopes and is_linear and _is_constant(page, part)):
        return []
    dim, letters = page.frame.dim, dict(zip(page.frame.letters, gradient_names(page), strict=True))

    def mean(jet: Jet, index: str) -> sympy.Expr:
        if not jet.space:
            return sympy.Rational(1, dim + 1)
        return sympy.Symbol(f"{letters[jet.space]}_{page.own[index]}") / (factorial(dim) * _SIZE)

    counts = {unknown.name: len(unknown.components) for unknown in page.strong.unknowns}
    block = sympy.zeros(counts[part.equation.unknown.name], counts[part.trial or ""])
    for _, test, trial, coefficient in part.terms:
        assert trial is not None
        block[test.component or 0, trial.component or 0] += (
            _SIZE * coefficient * mean(test, "i") * mean(trial, "j")
        )
    entry = label(page.formula("{i}{j}"))
    if block.shape == (1, 1):
        return [entry + m.EQUALS + notation(tidy(block[0]))]
    return matrix_lines(
        lambda index: m.scripted(m.bracketed(entry), index) if index.pieces else entry,
        sympy.ImmutableMatrix(block).applyfunc(tidy),
        notation,
    )
