"""Von Neumann's analysis on a uniform interval: the amplification factor and the stable step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy
from sympy.core.function import AppliedUndef

from ...elements.cell_map import CellMap
from ...exact.matrices.contributions import on_cell
from ...exact.matrices.totals import Term, sorted_terms
from ...forms.differences import SPACING, difference_residual
from ...forms.families import broken_orders
from ...forms.own_names import KeptNames
from ...language.lowering import Lowering
from ...language.open_slopes import slots_of
from ...language.symbols import TIME, Jet
from .. import maths as m
from ..maths import Math
from .matrices import method_of
from .page import ElementPlan, Page, Plan
from .system import SystemShape


class FourierSymbol(NamedTuple):
    """What a row makes of exp(ijκ): `level + bend*(1 - cos κ) + i*drift*sin κ`."""

    level: sympy.Expr
    bend: sympy.Expr
    drift: sympy.Expr

    @classmethod
    def of(cls, weights: dict[int, sympy.Expr], unit: sympy.Expr = sympy.S.One) -> FourierSymbol:
        behind, own, ahead = (weights[k] for k in (-1, 0, 1))
        parts = behind + own + ahead, -behind - ahead, ahead - behind
        return cls(*(sympy.factor(sympy.expand(part) / unit) for part in parts))

    @property
    def shortest(self) -> sympy.Expr:
        """For κ = π."""
        return self.level + 2 * self.bend


def explain_amplification(page: Page, plan: Plan, system: SystemShape) -> None:
    strong = page.strong
    is_plain = len(strong.components) == 1 == page.frame.dim and not page.frame.symmetry
    has_more = isinstance(plan, ElementPlan) and (
        broken_orders(strong) or strong.discretisation.supg
    )
    if not (is_plain and system.is_linear and plan.residual.time_order) or has_more:
        return
    terms = [term for term in _terms(page, plan) if term.trial is not None]
    if {term.role for term in terms} != {"mass", "stiffness"}:
        return
    if isinstance(plan, ElementPlan) and plan.elements[0].size > 2:
        _by_the_cell(page, plan, terms, system)
    elif (pair := fourier_symbols(page, plan, terms)) and any(pair[1][1:]):
        _by_waves(page, terms, *pair, system)
    ends = (part for part in plan.residual.integrals if part.measure.kind != "cells")
    if "step" in page.marks and any(term.has(Jet) for part in ends for _, term in part.terms):
        page.say(
            "That leaves out the ends. One whose flux depends on the value adds a mode of its own, "
            "which can need a far shorter step than [[#step]]."
        )


def _terms(page: Page, plan: Plan) -> Iterator[Term]:
    """Of the cells or the inner nodes, in the user's names."""
    if isinstance(plan, ElementPlan):
        (equation,) = plan.weak.equations
        blocks = (
            block for term in equation.terms for block in plan.terms.blocks(equation, term, True)
        )
        yield from (term for _, own in blocks for term in own)
        return
    named = KeptNames(page.frame, plan.subject.numbers, True).in_problem(page.strong)
    for integral in difference_residual(named).integrals:
        for term in sorted_terms(
            integral.terms * (integral.measure.kind == "cells"), plan.time_order
        ):
            calls = term.coefficient.atoms(sympy.Function)
            frozen = term.coefficient.xreplace(
                {call: call.xreplace({SPACING: 0}) for call in calls}
            )
            yield term._replace(coefficient=frozen.xreplace({SPACING: _h(page)}))


def _h(page: Page) -> sympy.Symbol:
    return page.symbol("h", positive=True)


def _unit_matrix(page: Page, plan: ElementPlan, term: Term, h: sympy.Expr) -> sympy.Matrix:
    rows, cell = range(plan.basis.size), CellMap(((sympy.S.Zero,), (h,)))
    own = [term._replace(coefficient=sympy.S.One)]
    return on_cell(own, cell, plan.basis, method_of(page, plan)).matrix(rows, rows)


def fourier_symbols(
    page: Page, plan: Plan, terms: list[Term]
) -> tuple[FourierSymbol, FourierSymbol] | None:
    """Of the mass and the stiffness, both over the sum of the mass's row."""
    rows = {
        role: defaultdict[int, sympy.Expr](lambda: sympy.S.Zero) for role in ("mass", "stiffness")
    }
    for term in terms:
        assert term.trial is not None
        weights = {term.trial.shift: sympy.S.One}
        if isinstance(plan, ElementPlan):
            own = _unit_matrix(page, plan, term, _h(page))
            weights = {-1: own[1, 0], 0: own.trace(), 1: own[0, 1]}
        for shift, weight in weights.items():
            rows[term.role][shift] += weight * term.coefficient
    unit = FourierSymbol.of(rows["mass"]).level
    if unit == 0 or any(abs(shift) > 1 for row in rows.values() for shift in row):
        return None
    return FourierSymbol.of(rows["mass"], unit), FourierSymbol.of(rows["stiffness"], unit)


def _is_positive(page: Page, formula: sympy.Expr) -> bool:
    """Amid the domain, on a fine mesh and at the start. A name with no value counts as positive."""
    lower = Lowering(page.frame, page.subject.numbers, piecewise=True)
    named = {n.name: lower(n) for n in page.strong.definitions() if not n.rank}
    calls = {c: 0 if slots_of(c)[1] else named.get(c.name, 1) for c in formula.atoms(AppliedUndef)}
    formula = sympy.S(formula.xreplace(calls))
    formula = sympy.S(
        formula.xreplace({s: named[s.name] for s in formula.free_symbols if s.name in named})
    )
    ends = [lower(side.value) for side in page.subject.domain.outline.sides] or [0, 1]
    point = {page.frame.coordinates[0]: (2 * ends[0] + 3 * ends[1]) / 5, TIME: 0, _h(page): 1e-6}
    value = sympy.S(lower(formula).subs(point))
    value = sympy.S(value.subs({s: 1 for s in value.free_symbols if not isinstance(s, Jet)}))
    return bool(value.is_number and value.is_positive)


def _by_waves(
    page: Page,
    terms: list[Term],
    mass: FourierSymbol,
    stiffness: FourierSymbol,
    system: SystemShape,
) -> None:
    kappa = page.symbol("kappa:wave")
    bend, drift = page.computed(1 - sympy.cos(kappa)), page.computed(sympy.sin(kappa))
    unit = page.computed(sympy.I)

    def shown(own: FourierSymbol) -> Math:
        shapes = m.EMPTY, m.bracketed(bend), m.product(unit, drift)
        signed = (
            (page.computed.signed(f), f, s) for f, s in zip(own, shapes, strict=True) if f != 0
        )
        return m.signed_sum(
            (minus, m.product(size, shape) if abs(f) != 1 or not shape.pieces else shape)
            for (minus, size), f, shape in signed
        )

    page.section("Stability", 2)
    page.say(
        f"On a uniform mesh, away from the ends{_frozen(page, terms)}, a wave $U_j = "
        f"e^{{i j kappa}}$ with $0 ≤ kappa ≤ pi$ satisfies $K U = lambda@rate M U$, where",
        i=unit,
        kappa=kappa,
        pi=sympy.pi,
    )
    rate, scale = shown(stiffness), sympy.denom(mass.bend) if mass.bend.is_number else 1
    if mass != (1, 0, 0):
        weight = (
            mass.level
            + mass.bend * (1 - sympy.cos(kappa))
            + sympy.I * mass.drift * sympy.sin(kappa)
        )
        inverse = m.fraction(
            page.computed(sympy.S(scale)), page.computed(sympy.expand(scale * weight))
        )
        rate = m.product(inverse, m.at_least(m.PRODUCT, rate))
    page.show("lambda@rate = rate", rate=rate)
    page.mark("rate")
    is_real = not (page.strong.is_complex or mass.drift) and _is_positive(page, mass.shortest)
    largest = sympy.factor(stiffness.shortest / mass.shortest) if is_real else None
    is_damped = largest is not None and stiffness.bend != 0 and _is_positive(page, largest)
    fastest = [] if largest is None else [largest]
    # A lumped mass leaves a reaction weaker on short waves, so on coarse cells a long one leads.
    if is_damped and _is_positive(page, stiffness.level):
        lead = sympy.cancel((fastest[0] - stiffness.level) * _h(page) ** 2)
        fastest += [stiffness.level] * lead.has(_h(page))
    if system.time_order == 2:
        _oscillation(page, fastest if is_damped and not stiffness.drift else [])
        return
    _growth(page)
    if largest is not None and is_damped and not (stiffness.drift and stiffness.level):
        limits = [2 / each for each in fastest]
        limits += [stiffness.bend / stiffness.drift**2] if stiffness.drift else []
        cause = (
            "The shortest and the longest waves decide"
            if limits[1:]
            else "The shortest wave, $kappa = pi$, decides"
        )
        page.say(
            f"{cause}. So the stable step, with $theta = 0$ for forward Euler, is",
            kappa=kappa,
            pi=sympy.pi,
        )
        _stable_step(page, limits)
    elif is_real and not (stiffness.level or stiffness.bend):
        page.say(
            "Here [[#rate]] is imaginary. Crank–Nicolson keeps the size of every wave, and forward "
            "Euler makes each grow, however small the step."
        )


def _frozen(page: Page, terms: list[Term]) -> str:
    varies = any(term.coefficient.has(*page.frame.coordinates, TIME) for term in terms)
    return " and with the coefficients frozen at one point" * varies


def _growth(page: Page) -> None:
    page.say("A step of the theta scheme multiplies it by the amplification factor")
    page.show("g@growth = {1 - (1 - theta) dt lambda@rate}/{1 + theta dt lambda@rate}")
    words = {
        w: m.bracketed(page.formula(s), "|")
        for w, s in (("size", "g@growth"), ("rate", "lambda@rate"))
    }
    page.say(
        "So $size ≤ 1$ just if $(1 - 2 theta) dt rate^2 ≤ 2 Re lambda@rate$. With $theta$ at least "
        "{half}, no wave that decays in truth can grow.",
        Re=m.letters("Re", upright=True),
        half=m.digits("1/2"),
        **words,
    )


def _least(page: Page, limits: list[sympy.Expr]) -> Math:
    shown = [page.computed(sympy.factor(limit)) for limit in limits]
    if len(shown) == 1:
        return shown[0]
    return m.letters("min", upright=True) + m.bracketed(m.joined(shown, m.COMMA))


def _stable_step(page: Page, limits: list[sympy.Expr]) -> None:
    page.show("(1 - 2 theta) dt ≤ least", least=_least(page, limits))
    page.mark("step")


def _oscillation(page: Page, fastest: list[sympy.Expr]) -> None:
    unit = page.computed(sympy.I)
    page.say(
        "It oscillates with the frequency $omega@wave = root$. A step of the theta scheme, which "
        "for $theta = half$ is Newmark’s, multiplies it by",
        root=m.root(page.formula("lambda@rate")),
        half=m.digits("1/2"),
    )
    page.show("g@growth = {1 + (1 - theta) i omega@wave dt}/{1 - theta i omega@wave dt}", i=unit)
    if fastest:
        page.say(
            "For $theta = half$ that has the modulus 1 under any step; a larger $theta$ damps the "
            "wave, and a smaller one makes it grow. By contrast, explicit central differences are "
            "stable only while $omega@wave dt ≤ 2$ for the highest frequency, which holds if",
            half=m.digits("1/2"),
        )
        page.show("dt^2 ≤ limit", limit=_least(page, [4 / rate for rate in fastest]))
        page.mark("step")


def _by_the_cell(page: Page, plan: ElementPlan, terms: list[Term], system: SystemShape) -> None:
    """With several values in a cell, Irons's bound takes the place of the waves."""
    by_role = {term.role: term for term in terms}
    orders = [
        len(jet.space) for term in terms for jet in (term.test, term.trial) if jet is not None
    ]
    if (
        len(terms) != 2
        or page.strong.is_complex
        or orders[::2] != orders[1::2]
        or by_role["mass"].test.space
    ):
        return
    stiffness, mass = (
        np.array(_unit_matrix(page, plan, by_role[r], sympy.S.One), float)
        for r in ("stiffness", "mass")
    )
    number = scipy.linalg.eigvalsh(stiffness, mass).max()
    number = round(number) if abs(number - round(number)) < 1e-6 else int(np.ceil(number))
    ratio = by_role["stiffness"].coefficient / by_role["mass"].coefficient
    largest = number * ratio / _h(page) ** (2 * max(orders))
    if not (max(orders) and _is_positive(page, largest)):
        return
    page.section("Stability", 2)
    page.say(
        f"On a uniform mesh{_frozen(page, terms)}, take a mode with $K U = lambda@rate M U$. Apart "
        "from boundary terms, no eigenvalue exceeds the largest of one cell’s matrices, so"
    )
    page.show("0 ≤ lambda@rate ≤ largest", largest=page.computed(largest))
    if system.time_order == 2:
        _oscillation(page, [largest])
    else:
        _growth(page)
        page.say("With $theta = 0$ for forward Euler, a step is therefore stable if")
        _stable_step(page, [2 / largest])
