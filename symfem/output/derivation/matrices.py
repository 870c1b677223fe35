"""The element matrices term by term, where possible in a form that holds on any simplex."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import factorial

import sympy

from ...elements.cell_map import CellMap, reference_corners
from ...exact.matrices.cell_integrals import Nodal
from ...exact.matrices.combination import Combination
from ...exact.matrices.contributions import Contribution, on_cell
from ...exact.matrices.totals import Method
from ...forms.families import CONFORMING, families_of
from ...forms.linearisation import Role
from ...forms.tidying import tidy
from ...forms.variation import changes_of, variation
from ...language import operators as op
from ...language.scope import Unknown
from ...language.symbols import Jet
from .. import maths as m
from ..maths import Math
from ..matrix_layout import kronecker_line, matrix_lines
from ..spelling import CHANGE, DOTTED, name, ordered_terms
from .basis import cell_size, reference_notation, vertex_symbol, worked_cell
from .page import ElementPlan, Page
from .quadrature import explain_quadrature
from .strain import define_strain, moduli, stiffness_lines

LETTERS: dict[Role, str] = {
    **{"mass": "M", "damping": "C", "stiffness": "K"},
    **{"nonlinear": "G", "slope": "G", "load": "F"},
}
_SENTENCES: dict[Role, str] = {
    "mass": "The time derivative gives a mass matrix",
    "damping": "The first time derivative gives a damping matrix",
    "stiffness": "What is linear in {u} goes into the stiffness matrix",
    "nonlinear": "What is nonlinear gives a vector that depends on the nodal values",
    "slope": "Its derivative by the nodal values of {u} goes into the Jacobian",
    "load": "Data move to the right side, into the load vector",
}
# Beyond these, an integral says more about a nonlinear term than its entries do.
_MOST_TERMS, _MOST_LINES = 8, 2
SIZE = sympy.Symbol("|T|", positive=True)


def method_of(page: Page, plan: ElementPlan) -> Method:
    traits = {} if page.strong.is_complex else {"real": True}

    def nodal(number: int, order: int) -> Nodal:
        return Nodal(f"{page.own['U']}{DOTTED * order}_{number}", **traits)

    return Method(page.frame, nodal, plan.options.mass == "lumped", plan.rule)


def label_of(page: Page, role: Role, mark: Math, index: Math = m.EMPTY) -> Math:
    if role == "slope":
        label = page.formula("{∂G^mark}/{∂U}", mark=mark)
        return m.scripted(m.bracketed(label), index) if index.pieces else label
    return m.scripted(name(page.own[LETTERS[role]]), index, mark)


def explain_matrices(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    if has_gradients := any(goes_by_gradients(page, plan, part) for part in parts):
        explain_gradients(page, next(f.name for f in plan.mixed.fields if f.degree == 1))
    explain_quadrature(page, plan, {part.role for part in parts})
    page.section("The element matrices", 2)
    _introduce(page, plan, parts)
    elastic = {k: found for k, part in enumerate(parts) if (found := moduli(page, plan, part))}
    for k, (before, part) in enumerate(zip([None, *parts], parts, strict=False)):
        roles = {other.role for other in parts if other.position == part.position} - {"slope"}
        label = partial(label_of, page, part.role, _mark(page, part, parts))
        if k in elastic and not any(parts[j].trial == part.trial for j in elastic if j < k):
            is_linear = has_gradients and plan.mixed[part.equation.unknown.name].degree == 1
            define_strain(
                page, plan, part.equation.unknown, _gradient(page, "0") if is_linear else {}
            )
        _announce(page, plan, part, before is not None and before.role == part.role, len(roles) > 1)
        if k in elastic:
            mark = (
                m.bracketed(m.digits(1 + list(elastic).index(k))) if len(elastic) > 1 else m.EMPTY
            )
            _elastic(page, plan, part, elastic[k], label, mark)
        else:
            page.show(*(lines := _lines(page, plan, part, label, is_whole=len(roles) == 1)))
            if "kronecker" not in page.marks and r"\end{bmatrix} \otimes" in lines[-1].latex:
                page.mark("kronecker")
                page.say(
                    "In this Kronecker product, each entry on the left multiplies the block on the "
                    "right."
                )
    _sums(page, parts)


def _elastic(
    page: Page,
    plan: ElementPlan,
    part: Contribution,
    matrix: sympy.ImmutableMatrix,
    label: partial[Math],
    mark: Math,
) -> None:
    is_constant = goes_by_gradients(page, plan, part)
    first, *others = stiffness_lines(page, part, matrix, label, mark, is_constant)
    page.show(_arrow(page, part) + first)
    strain, stress = name(page.own["epsilon:strain"], True), name(page.own["sigma:stress"], True)
    page.say(
        "The column $stress = D@moduli^mark strain$ holds this term’s stresses, in the order of "
        "[[#strain]], with",
        strain=strain,
        stress=stress,
        mark=mark,
    )
    page.show(*others)
    if is_constant and page.frame.dim == 2:
        page.add("On the right-angled triangle the product is")
        rows = plan.basis.numbers(part.equation.unknown.name)
        groups = partial(part.matrix.groups, rows, rows)
        page.show(*matrix_lines(label, part.matrix.matrix(rows, rows), page.computed, groups))


def _introduce(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    equation = plan.weak.equations[0]
    if len(page.strong.components) == 1:
        page.say(
            "On a cell, put $u = Σ_j U_j phi_j$ and $v = phi_i$[[ into #weak]]. Each term then "
            "gives a matrix with row $i$ and column $j$, or a vector.",
            u=equation.unknown.typed,
            v=equation.test.typed,
        )
    else:
        page.say(
            "On a cell, write each unknown[[ of #weak]] as a sum of nodal values $U_j$ times its "
            "basis functions, and take each of those in turn as the test function. Rows belong to "
            "test functions, and columns to unknowns."
        )
    if len(page.strong.unknowns) > 1 and any(f.has(Nodal) for p in parts for f in p.matrix.parts):
        for unknown in page.strong.unknowns:
            own = [*map(m.digits, plan.basis.numbers(unknown.name))]
            sentence = (
                "The values of {u} are $U_first$ to $U_last$." if own[1:] else "{u} is $U_first$."
            )
            page.add(sentence, u=unknown.typed, first=own[0], last=own[-1])
    if any(field.count > 1 for field in plan.mixed.fields):
        page.add("A vector has all its components at one node before those at the next.")
    if page.frame.dim > 1:
        _introduce_cells(page, plan, parts)
    if page.strong.regions:
        page.add("A coefficient that is given by region takes the value of the cell’s region.")
    if plan.options.quadrature is not None:
        page.add("Integrals are taken by the rule[[ #quadrature]].")
    elif any(formula.has(sympy.Integral) for part in parts for formula in part.matrix.parts):
        page.add("An integral with no short closed form is left standing, for quadrature.")


def _introduce_cells(page: Page, plan: ElementPlan, parts: Sequence[Contribution]) -> None:
    corner = m.bracketed(
        m.joined(map(page.typed, worked_cell(page, plan.cell).vertices[0]), m.COMMA)
    )
    page.add(
        "Matrices are worked out for the {cell} with a right angle at {corner} and legs of length "
        "$h$ along the axes."
        if plan.cell.is_simplex
        else "Matrices are worked out for the {cell} with a corner at {corner} and sides of length "
        "$h$ along the axes.",
        cell=plan.cell.name() if plan.cell.is_simplex else ("square", "cube")[plan.cell.dim - 2],
        corner=corner,
    )
    by_gradients = [part for part in parts if goes_by_gradients(page, plan, part)]
    if by_gradients or any(goes_by_size(page, part) for part in parts):
        size = cell_size(page)
        is_curved = page.subject.domain.curved_to(plan.mixed) > 1
        where = "any straight cell" if is_curved else "any cell"
        if plan.cell.is_simplex:
            page.add(
                f"Formulas in {{size}} or in the indices $i$ and $j$ hold on {where}.", size=size
            )
        else:
            page.add("Formulas in {size} hold wherever $J@map$ is constant.", size=size)
    in_blocks = (part for part in by_gradients if not moduli(page, plan, part))
    if any(jet.component is not None for part in in_blocks for jet in part.jets):
        page.add("For a vector those indices count nodes, so an entry is a small block.")


def _mark(page: Page, part: Contribution, parts: Sequence[Contribution]) -> Math:
    """The superscript that numbers this contribution among those to its matrix."""
    role, trial = ("nonlinear", None) if part.role == "slope" else (part.role, part.trial)
    keys = [(other.position, other.trial) for other in parts if other.role == role]
    if len(keys) < 2:
        return page.words["e"]
    return m.bracketed(m.digits(1 + keys.index((part.position, trial))))


def _trial(page: Page, part: Contribution) -> Unknown:
    others = (unknown for unknown in page.strong.unknowns if unknown.name == part.trial)
    return next(others, part.equation.unknown)


def _announce(
    page: Page, plan: ElementPlan, part: Contribution, is_like_last: bool, is_shared: bool
) -> None:
    sentence = _SENTENCES[part.role]
    if part.role == "mass" and plan.has_eigenvalue:
        sentence = "The term with the eigenvalue gives, with $-lam$ taken out, a mass matrix"
    if is_like_last and part.role != "slope":
        sentence = "Likewise"
    if is_shared and part.role != "slope":
        sentence += ", from a part of this term"
    if len(page.strong.unknowns) > 1:
        sentence += " (rows of {v}, columns of {u})" if part.trial else " (rows of {v})"
    if part.role == "mass" and part.method.lumped and not any(jet.space for jet in part.jets):
        sentence += ". Lumping puts the sum of each row on the diagonal"
    u, v = _trial(page, part).typed, part.equation.test.typed
    page.say(sentence + ":", u=u, v=v, lam=m.letters("lambda"))


def _lines(
    page: Page, plan: ElementPlan, part: Contribution, label: partial[Math], is_whole: bool
) -> list[Math]:
    """`is_whole` says that all of the term goes into this one matrix."""
    as_integral = partial(_as_integral, page, part, label)
    is_nonlinear = is_whole and part.role in ("nonlinear", "slope")
    if part.is_integral or (is_nonlinear and part.matrix.longest_sum > _MOST_TERMS):
        return [as_integral()]
    has_formula = is_whole and part.role not in ("mass", "damping")
    lines = _matrix(page, plan, part, label, as_integral if has_formula else None)
    if is_nonlinear and sum(line.width for line in lines) > _MOST_LINES * m.LINE_WIDTH:
        return [as_integral()]
    if part.role == "slope" or (has_formula and lines == [as_integral()]):
        return lines
    arrow = _arrow(page, part)
    return [arrow + lines[0]] if len(lines) == 1 else [arrow, *lines]


def _arrow(page: Page, part: Contribution) -> Math:
    """The term that a matrix comes from."""
    coefficient = -part.term.coefficient if part.role == "load" else part.term.coefficient
    negative, shown = page.typed.signed(op.inner(coefficient, part.term.test))
    source = m.signed_sum([(negative, page.over(page.formula("T"), shown))])
    return page.formula("source ->", source=source)


def _matrix(
    page: Page,
    plan: ElementPlan,
    part: Contribution,
    label: partial[Math],
    otherwise: partial[Math] | None,
) -> list[Math]:
    rows = plan.basis.numbers(part.equation.unknown.name)
    columns = plan.basis.numbers(part.trial) if part.trial else [0]
    matrix, lines = part.matrix, []
    if page.frame.dim == 1:
        end = worked_cell(page, plan.cell).vertices[1][0]
        matrix = matrix.renamed({end: vertex_symbol(page, page.frame.letters, 1)})
    elif goes_by_size(page, part):
        matrix = by_size(page, plan, part)
    elif goes_by_gradients(page, plan, part):
        lines = by_gradients(page, part, label)
    notation = reference_notation(page).showing({SIZE: cell_size(page)})
    groups = partial(matrix.groups, rows, columns)
    whole = matrix.matrix(rows, columns)
    counts = [
        plan.mixed[own].count if own else 1 for own in (part.equation.unknown.name, part.trial)
    ]
    if product := kronecker_line(label, whole, (counts[0], counts[1]), notation):
        return [*lines, product]
    return lines + matrix_lines(label, whole, notation, groups, otherwise)


def _as_integral(page: Page, part: Contribution, label: partial[Math]) -> Math:
    """Entry i of a vector, or entry (i, j) of a matrix, which is the term's derivative."""

    def function(unknown: Unknown, index: str) -> Math:
        return name(page.basis_of(unknown.name), len(unknown.components) > 1, page.formula(index))

    trial, test = _trial(page, part), part.equation.test
    changes = changes_of(trial, CHANGE + trial.name)
    functions = {test.typed: function(test, "i"), changes[trial.typed]: function(trial, "j")}
    notation = page.typed.showing(functions)
    coefficient = -part.term.coefficient if part.role == "load" else part.term.coefficient
    terms = ordered_terms(variation(coefficient, changes)) if part.trial else [coefficient]
    signed = (notation.signed(op.inner(term, part.term.test)) for term in terms)
    integrals = ((minus, page.over(page.formula("T"), shown)) for minus, shown in signed)
    total = m.signed_sum(integrals)
    return label(page.formula("{i}{j}" if part.trial else "i")) + m.EQUALS + total


def _sums(page: Page, parts: Sequence[Contribution]) -> None:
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


def _is_constant(page: Page, part: Contribution) -> bool:
    varies = any(term.coefficient.has(Jet, *page.frame.coordinates) for term in part.terms)
    is_mapped = any(
        families_of(page.strong)[jet.unknown] in CONFORMING.values() for jet in part.jets
    )
    return page.frame.dim > 1 and not (varies or is_mapped)


def goes_by_size(page: Page, part: Contribution) -> bool:
    return _is_constant(page, part) and not any(jet.space for jet in part.jets)


def by_size(page: Page, plan: ElementPlan, part: Contribution) -> Combination:
    """A term without slopes depends on the cell's size alone, so any of that size will do."""
    stretch = round(1 / plan.cell.volume) * SIZE
    corners = tuple((x * stretch, *others) for x, *others in reference_corners(plan.cell))
    return on_cell(part.terms, CellMap(corners), plan.basis, part.method)


def goes_by_gradients(page: Page, plan: ElementPlan, part: Contribution) -> bool:
    has_slopes = all(t.trial is not None and (t.test.space or t.trial.space) for t in part.terms)
    is_linear = all(plan.basis.element(jet).degree == 1 for jet in part.jets)
    return plan.cell.is_simplex and has_slopes and is_linear and _is_constant(page, part)


def _gradient(page: Page, index: str) -> dict[str, sympy.Symbol]:
    """By coordinate, a linear function's slope times det B."""
    is_latin = all(map(page.own.is_free, "bcd"[: page.frame.dim]))
    usual_names = "bcd" if is_latin else ("beta", "gamma", "kappa")
    letters = zip(page.frame.letters, usual_names, strict=False)
    return {x: sympy.Symbol(f"{page.own[f'{usual}:slope']}_{index}") for x, usual in letters}


def explain_gradients(page: Page, unknown: str) -> None:
    column = sympy.Matrix(list(_gradient(page, page.own["i"]).values()))
    scale = m.product(m.digits(factorial(page.frame.dim)), cell_size(page))
    phi = name(page.basis_of(unknown))
    definition = page.formula(
        "∇phi_i = 1/scale column", phi=phi, scale=scale, column=page.typed(column)
    )
    page.say("The gradients of the linear functions are constant on a cell.")
    if page.frame.dim == 3:
        page.add("Write them as")
        page.show(definition)
        page.mark("gradients")
        return
    x, y = ([vertex_symbol(page, letter, k) for k in range(3)] for letter in page.frame.letters)
    b, c = _gradient(page, "0").values()
    page.add("If the vertices run anticlockwise, they are")
    rise, run = y[1] - y[2], x[2] - x[1]
    page.show("gradient; b = rise; c = run", gradient=definition, b=b, c=c, rise=rise, run=run)
    page.mark("gradients")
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
