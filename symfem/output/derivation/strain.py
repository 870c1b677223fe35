"""Engineers' notation for a vector unknown: strain and stress as columns, and K = ∫ BᵀDB."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations
from math import factorial

import sympy
from sympy.core.function import AppliedUndef

from ...exact.matrices.contributions import Contribution
from ...forms.tidying import sums_in_denominators, tidy
from ...language.scope import Unknown
from ...language.symbols import Frame, Jet, jets_in
from .. import maths as m
from ..maths import Math
from ..matrix_layout import matrix_lines
from ..spelling import name
from .page import ElementPlan, Page

_ANY_MODULUS = sympy.Rational(1, 4)  # and a value that Poisson's ratio may have


def strains(unknown: Unknown, frame: Frame) -> dict[str, sympy.Expr]:
    """By subscript, in Voigt's order. A shear is the engineer's: twice the tensor's entry."""
    u, letters = unknown.components, frame.letters
    found = {2 * x: jet.with_derivatives(x) for jet, x in zip(u, letters, strict=True)}
    if frame.has_hoop:
        found["hoop"] = u[0] / frame.coordinates[0]
    for i, j in reversed(list(combinations(range(frame.dim), 2))):
        x, y = letters[i], letters[j]
        found[x + y] = u[i].with_derivatives(y) + u[j].with_derivatives(x)
    return found


def moduli(page: Page, plan: ElementPlan, part: Contribution) -> sympy.ImmutableMatrix | None:
    """D, if the term is the test function's strain times D times the unknown's."""
    unknown, frame = part.equation.unknown, page.frame
    is_own = part.trial == unknown.name and part.role in ("stiffness", "damping")
    if not (is_own and unknown.rank == 1 < frame.dim and plan.mixed[unknown.name].count > 1):
        return None
    column = sympy.Matrix([*strains(unknown, frame).values()])
    jets, form = jets_in(column), dict[tuple[Jet, Jet], sympy.Expr]()
    for _, test, trial, coefficient in part.terms:
        assert trial is not None
        key = test, trial.with_derivatives(trial.space)
        form[key] = form.get(key, 0) + coefficient / frame.weight
    if not {jet for key in form for jet in key} <= set(jets) or not any(j.space for j, _ in form):
        return None
    whole = sympy.Matrix([[form.get((a, b), 0) for b in jets] for a in jets])
    operator = column.jacobian(jets)
    inverse = operator.T * (operator * operator.T).inv()
    found = (inverse.T * whole * inverse).applyfunc(_short)
    is_exact = (operator.T * found * operator - whole).applyfunc(sympy.cancel).is_zero_matrix
    return sympy.ImmutableMatrix(found) if is_exact else None


def _short(entry: sympy.Expr) -> sympy.Expr:
    return sympy.factor(entry) if sums_in_denominators(entry) else tidy(sympy.expand(entry))


def define_strain(
    page: Page, plan: ElementPlan, unknown: Unknown, slopes: dict[str, sympy.Symbol]
) -> None:
    """`slopes` are the symbols of a linear function's slopes times det J, or else none."""
    frame, column = page.frame, strains(unknown, page.frame)
    epsilon, phi = page.own["epsilon:strain"], page.basis_of(unknown.name)

    def entry(index: str) -> Math:
        if index == "hoop":
            return name(epsilon, index=m.words(index))
        stem = epsilon if index[0] == index[1] else page.own["gamma:shear"]
        return name(stem, index=m.letters(index[0]) + m.letters(index[1]))

    function = Jet(f"{phi}_{page.own['j']}", None, True)
    derivatives = {
        jet: function.with_derivatives(jet.along) for jet in jets_in(sympy.Tuple(*column.values()))
    }
    block = sympy.ImmutableMatrix(
        [
            [
                e.xreplace({j: d * int(j.base == own) for j, d in derivatives.items()})
                for own in unknown.components
            ]
            for e in column.values()
        ]
    )
    page.say(
        "Engineers write the strain of {u} as a column, with each shear as twice the tensor’s "
        "entry. It is a matrix $B$ times the cell’s nodal values, with a block for each node $j$:",
        u=unknown.typed,
    )
    last = m.digits(plan.mixed[unknown.name].element.size - 1)
    blocks = [page.formula("B_0"), m.DOTS, page.formula("B_last", last=last)]
    page.show(
        page.formula(
            "strain = entries = slopes = B U^e",
            strain=name(epsilon, True),
            entries=m.grid([[entry(index)] for index in column]),
            slopes=_flat(page, [[entry] for entry in column.values()]),
        )
        + m.GAP
        + page.formula(
            "B = row; B_j = block", row=m.grid([blocks]), block=_flat(page, block.tolist())
        )
    )
    page.mark("strain")
    if slopes and not frame.has_hoop:
        scale = m.product(m.digits(factorial(frame.dim)), m.bracketed(page.formula("T"), "|"))

        def of_node(k: int) -> sympy.Matrix:
            named = {x: sympy.Symbol(f"{s.name.rpartition('_')[0]}_{k}") for x, s in slopes.items()}
            return block.xreplace({function.with_derivatives(x): s for x, s in named.items()})

        whole = sympy.Matrix.hstack(*map(of_node, range(frame.dim + 1)))
        page.say("With the gradients[[ #gradients]] of linear functions, it is constant:")
        page.show("B = 1/scale whole", scale=scale, whole=page.computed(whole))


def _flat(page: Page, rows: list[list[sympy.Expr]]) -> Math:
    return m.grid([[m.flattened(page.computed(entry)) for entry in row] for row in rows])


def stiffness_lines(
    page: Page,
    part: Contribution,
    matrix: sympy.ImmutableMatrix,
    label: Callable[[Math], Math],
    mark: Math,
    is_constant: bool,
) -> list[Math]:
    """`mark` tells this D from those of other terms."""
    symbol = partial(m.scripted, page.formula("D@moduli"), above=mark)
    product = page.formula("B^top moduli B", moduli=symbol())
    # In div(sigma) = 0 the term has a minus, which is no part of the material.
    trace = matrix.trace()
    tried = trace.xreplace(dict.fromkeys(trace.atoms(sympy.Symbol, AppliedUndef), _ANY_MODULUS))
    is_negative = sympy.S(tried).is_negative
    forms = [page.over(page.formula("T"), product)]
    forms += [m.bracketed(page.formula("T"), "|") + m.THIN + product] * is_constant
    signed = (m.signed_sum([(bool(is_negative), form)]) for form in forms)
    line = m.joined([label(m.EMPTY), *signed], m.EQUALS)
    matrix = matrix.applyfunc(lambda entry: _short(-entry)) if is_negative else matrix
    return [line, *matrix_lines(symbol, matrix, page.computed)]
