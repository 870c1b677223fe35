"""From the strong form to the weak form. Each step is recorded, for documents and kernels alike."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product

import sympy
from sympy.core.function import AppliedUndef

from ..base.errors import ProblemError
from ..language import operators as op
from ..language.lowering import Lowering
from ..language.plain_text import plain_text
from ..language.scope import Unknown
from ..language.strong_form import Equation, StrongForm
from ..language.symbols import TIME, Frame, Jet, jets_in
from .classification import resolve_boundary
from .conditions import BoundaryCondition
from .continuity import Continuity, ContinuousLowering, may_be_discontinuous
from .families import CONFORMING, families_of, high_orders, holds_only
from .fluxes import BoundaryFlux, FluxTerm, Splitting, boundary_flux, split_fluxes
from .gradients import Doubt, doubts_of, split_equation


@dataclass(frozen=True)
class WeakTerm:
    """The integrand `coefficient : test`, where `test` is v or a derivative of it."""

    coefficient: sympy.Expr
    test: sympy.Expr

    @property
    def integrand(self) -> sympy.Expr:
        return op.inner(self.coefficient, self.test)


@dataclass(frozen=True)
class ByParts:
    """One integration by parts of `term` times `test`.

    The product rule, `a div(F) = div(a F) - extra`, comes first; `extra` is 0 where it is not
    needed. The integral then becomes `moved`, less `extra` times `test`, plus a boundary term.
    """

    term: FluxTerm
    test: sympy.Expr
    extra: sympy.Expr
    moved: WeakTerm


@dataclass(frozen=True)
class WeakEquation:
    """The sum of the integrals of `terms` and of the boundary terms of `fluxes` is 0."""

    unknown: Unknown
    test: Unknown
    equation: Equation
    steps: tuple[ByParts, ...]
    terms: tuple[WeakTerm, ...]
    fluxes: tuple[BoundaryFlux, ...]
    transport: tuple[ByParts, ...] = ()  # the steps whose boundary terms no condition replaces

    @property
    def is_fourth_order(self) -> bool:
        return any(flux.slot for flux in self.fluxes)


@dataclass(frozen=True)
class WeakFormulation:
    """Every integral carries `strong.frame.weight`. Where no condition is, the flux is 0."""

    strong: StrongForm
    equations: tuple[WeakEquation, ...]
    bcs: tuple[BoundaryCondition, ...]
    assumed: tuple[Continuity, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def fluxes(self) -> tuple[BoundaryFlux, ...]:
        return tuple(flux for equation in self.equations for flux in equation.fluxes)


def derive_weak_form(strong: StrongForm) -> WeakFormulation:
    lower, tests = ContinuousLowering(strong.frame), _test_functions(strong)
    equations = tuple(_weak_equation(strong, k, test, lower) for k, test in enumerate(tests))
    _check_orders(equations, lower, high_orders(strong))
    _check_conformity(strong, equations)
    fluxes = [flux for equation in equations for flux in equation.fluxes]
    bcs = resolve_boundary(strong, fluxes)
    return WeakFormulation(strong, equations, bcs, tuple(lower.assumed), tuple(doubts_of(strong)))


def names_in_use(strong: StrongForm) -> set[str]:
    kinds = (sympy.Symbol, op.Named, AppliedUndef)
    atoms = {atom for formula in strong.formulas() for atom in formula.atoms(*kinds)}
    return {*strong.names, *(atom.name.partition("[")[0] for atom in atoms)}


def _test_functions(strong: StrongForm) -> list[Unknown]:
    taken = names_in_use(strong)
    tests: list[Unknown] = []
    for unknown in strong.unknowns:
        usual = ["q"] if unknown.name == "p" and tests else []
        spare = (f"v{k}" for k in range(1, len(taken) + 2))
        name = next(n for n in (*usual, "v", "w", "psi", "chi", *spare) if n not in taken)
        taken.add(name)
        tests.append(unknown.renamed(name, True))
    return tests


def _weak_equation(
    strong: StrongForm, number: int, test: Unknown, lower: ContinuousLowering
) -> WeakEquation:
    equation, unknown, frame = strong.equations[number], strong.unknowns[number], strong.frame
    if unknown.is_number:  # its equation stands as it is
        for jet in jets_in(sympy.Tuple(*lower.components(equation.residual))):
            if len(jet.space) > 1 + (jet.unknown in high_orders(strong)):
                raise ProblemError(
                    f"The elements have no {jet} to take in {equation.role}. Integrate it by parts."
                )
        return WeakEquation(unknown, test, equation, (), (), ())
    by_parts = _ByParts(equation, lower)
    twice, splitting = high_orders(strong).get(unknown.name) == 4, split_equation(strong, number)
    if unknown.name in high_orders(strong):
        _check_high_order(strong, unknown)
    terms, fluxes = by_parts.apply(equation.terms, splitting, test.typed, twice)
    boundary = [boundary_flux(unknown.name, "", fluxes, frame)] if fluxes else []
    if twice:
        terms, moments = by_parts.again(terms, test.typed)
        boundary += [boundary_flux(unknown.name, frame.letters, moments, frame)] if moments else []
    if fluxes or splitting.transport:
        terms.sort(key=lambda term: term.test != test.typed or not _has_rate(term.coefficient))
    steps = tuple(by_parts.steps)
    transport = tuple(step for step in steps if step.term in splitting.transport)
    return WeakEquation(unknown, test, equation, steps, tuple(terms), tuple(boundary), transport)


def _check_high_order(strong: StrongForm, unknown: Unknown) -> None:
    if len(unknown.components) > 1 or families_of(strong)[unknown.name] != "lagrange":
        raise ProblemError(
            f"The equation of {unknown.name} is of order {high_orders(strong)[unknown.name]}, "
            "which takes a scalar on the default elements. Otherwise write it as a system, with a "
            "new unknown such as w = lap(u)."
        )


class _ByParts:
    def __init__(self, equation: Equation, lower: ContinuousLowering) -> None:
        self.equation, self.frame, self.lower = equation, lower.frame, lower
        self.steps: list[ByParts] = []

    def apply(
        self, terms: Sequence[sympy.Expr], splitting: Splitting, test: sympy.Expr, again: bool
    ) -> tuple[list[WeakTerm], list[FluxTerm]]:
        """With `again`, a third derivative that the product rule leaves is treated in turn."""
        if not (splitting.fluxes or splitting.transport):
            return [WeakTerm(term, test) for term in terms], []
        weak, fluxes = [], list(splitting.fluxes)
        for flux in (*splitting.fluxes, *splitting.transport):
            moved = WeakTerm(flux.moved, flux.adjoint_of(test, self.frame))
            extra = self.product_rule(flux)
            self.steps.append(ByParts(flux, test, extra, moved))
            weak.append(moved)
            if extra != 0 and again:
                third = split_fluxes([-extra], self.frame, 2)
                more_terms, more_fluxes = self.apply([-extra], third, test, again)
                weak, fluxes = weak + more_terms, fluxes + more_fluxes
            elif extra != 0:
                weak.append(WeakTerm(-extra, test))
        others = [WeakTerm(term, test) for term in splitting.others]
        return [*weak, *others], fluxes

    def again(
        self, terms: list[WeakTerm], test: sympy.Expr
    ) -> tuple[list[WeakTerm], list[FluxTerm]]:
        """The second round, for fourth order. Its boundary terms multiply the test's gradient."""
        frame, by_slope = self.frame, defaultdict(list)
        for term in (term for term in terms if term.test != test):
            slope = op.Partial(test, frame.coordinates[0]) if frame.dim == 1 else term.test
            by_slope[slope].append(term.coefficient)
        weak: list[WeakTerm] = []
        moments: list[FluxTerm] = []
        for slope, own in by_slope.items():
            moved, found = self.apply(own, split_fluxes(own, frame, 2), slope, True)
            if isinstance(slope, op.Partial) and frame.dim > 1:
                unit = op.Array(*(int(x == slope.variable) for x in frame.coordinates))
                found = [replace(term, factor=term.factor * unit) for term in found]
            weak, moments = weak + moved, moments + found
        return [*weak, *(term for term in terms if term.test == test)], moments

    def product_rule(self, term: FluxTerm) -> sympy.Expr:
        frame, factor = self.frame, self.lower(term.factor)
        axes = [term.axis] if term.kind == "axis" else frame.coordinates
        for axis in axes:
            if may_be_discontinuous(factor, axis):
                self.lower.assume(Continuity(factor, axis, self.jumping_factor(term)))
        number, rest = term.factor.as_coeff_Mul()
        slope = op.Partial(rest, term.axis) if term.kind == "axis" else op.Grad(rest, frame.dim)
        if not any(self.lower.components(slope)):
            slope = sympy.S.Zero
        if frame.symmetry and term.axis == frame.coordinates[0]:
            # The weight is part of the factor: (F)_r is div(F) less F/r or 2F/r.
            slope += frame.radial_power * rest / term.axis
        if not any(self.lower.components(slope)):
            return sympy.S.Zero
        return number * term.times(slope, frame)

    def jumping_factor(self, term: FluxTerm) -> str:
        primes = self.frame.dim == 1 and not self.equation.residual.has(TIME)
        number, factor = term.factor.as_coeff_Mul()
        derivative = term.derivative_of(term.flux, self.frame)
        splitting = split_fluxes(self.equation.terms, self.frame)
        others = [
            f.factor * f.derivative_of(f.flux, self.frame) for f in splitting.fluxes if f != term
        ]
        quotient = -sympy.Add(*others, *splitting.others) / number / factor
        inside = term.derivative_of(factor * term.flux, self.frame)
        parts = factor, derivative, inside, quotient, term.flux
        shown = [plain_text(part, primes=primes) for part in parts]
        if term not in splitting.fluxes:
            return (
                "In {role}, {0} jumps and stands outside {1}, which can mean two things. If {4} is "
                "continuous, as a pressure or a temperature is, divide the equation by {0}. If "
                "only their product is, write {2}.".format(*shown, role=self.equation.role)
            )
        return (
            "In {role}, {0} jumps and stands outside {1}, which can mean two things. If the flux "
            "is continuous, as between two materials, write {2}. If the slope is, divide: "
            "{1} = {3}.".format(*shown, role=self.equation.role)
        )


def _has_rate(typed: sympy.Expr) -> bool:
    return any(partial.variable == TIME and partial.has(Jet) for partial in typed.atoms(op.Partial))


def _check_conformity(strong: StrongForm, equations: tuple[WeakEquation, ...]) -> None:
    """Of the derivatives, Nédélec's functions have only a curl, and Raviart-Thomas's a div."""
    families, lower = families_of(strong), Lowering(strong.frame, piecewise=True)
    for (kind, family), own in product(CONFORMING.items(), equations):
        for equation in equations if families[own.unknown.name] == family else ():
            whole = [lower(sympy.Add(*(term.integrand for term in equation.terms)))]
            if not all(holds_only(kind, whole, v, strong.frame) for v in (own.unknown, own.test)):
                raise ProblemError(
                    f'With "{family}" elements {own.unknown.name} has a {kind} and no other '
                    f"derivative, but the weak form of {equation.equation.role} needs more. Use "
                    'element="lagrange" for it.'
                )


def _check_orders(
    equations: tuple[WeakEquation, ...], lower: Lowering, smooth: Collection[str]
) -> None:
    """No derivative may be left that the elements do not have."""
    for equation in equations:
        for term in equation.terms:
            jets = (jet for entry in lower.components(term.coefficient) for jet in jets_in(entry))
            for jet in jets:
                if len(jet.space) > 1 + (jet.unknown in smooth):
                    raise _too_high(equation, term, jet, lower.frame)


def _too_high(equation: WeakEquation, term: WeakTerm, jet: Jet, frame: Frame) -> ProblemError:
    if term.test != equation.test.typed or len(jet.space) > 2:
        mend = (
            "An equation may be of fourth order in its own unknown, written with derivatives of "
            "fluxes as in div(div(M)). Write others as a system, with a new unknown such as "
            "w = lap(u)."
        )
    else:
        differences = ', or use method="fd"' if frame.dim == 1 else ""
        mend = (
            "Write second derivatives as div(F), (F)_x, lap(u) or u_xx, times a scalar that "
            f"holds no derivative of an unknown{differences}."
        )
    return ProblemError(
        f"In {equation.equation.role}, integrating by parts leaves {jet} in "
        f"{plain_text(term.coefficient)}. {mend}"
    )
