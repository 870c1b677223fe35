"""The boundary term of the weak form under Dirichlet, natural and periodic conditions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import sympy

from ...base.errors import listing
from ...base.places import ALL
from ...forms.boundary_parts import BoundaryPart
from ...forms.conditions import BoundaryCondition
from ...forms.families import families_of
from ...forms.fluxes import BoundaryFlux
from ...forms.operator_structure import as_typed
from ...forms.weak_form import WeakEquation, WeakFormulation
from ...language import operators as op
from ...language.open_slopes import substituted
from ...language.scope import Unknown
from ...language.symbols import Jet, MatrixIndex, jets_in
from .. import maths as m
from ..maths import Math, Signed
from ..spelling import call
from .page import Page


def gathered(
    values: Mapping[Jet, sympy.Expr], unknown: Unknown, member: Unknown
) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Each slot of `unknown` as one of `member`, with its value; a whole vector as one."""
    if len(values) > 1 and set(values) == set(unknown.components):
        return [(member.typed, as_vector([values[jet] for jet in unknown.components]))]
    if len(slopes := sorted((slot for slot in values if slot.space), key=str)) > 1:
        gradient = op.Grad(member.typed, len(slopes)), as_vector([values[s] for s in slopes])
        return [
            *gathered({s: v for s, v in values.items() if not s.space}, unknown, member),
            gradient,
        ]
    same = dict(zip(unknown.components, member.components, strict=True))
    return [(same[slot.base].with_derivatives(slot.along), value) for slot, value in values.items()]


def as_vector(entries: list[sympy.Expr]) -> sympy.Expr:
    """By its name, if the entries are the components of one."""
    stem = getattr(entries[0], "name", "").partition("[")[0]
    if [str(entry) for entry in entries] == [f"{stem}[{k}]" for k in range(len(entries))]:
        return op.vector(stem, tuple(entries))
    return as_typed(entries) if any(entry != 0 for entry in entries) else sympy.S.Zero


def with_normal(typed: sympy.Expr, normal: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """On an interval, where the normal is a sign."""
    return typed.xreplace({**normal, **{op.vector("n", (n,)): sign for n, sign in normal.items()}})


def boundary_term(page: Page, integrand: sympy.Expr) -> Signed:
    """Over the whole boundary. On an interval that is a difference between the ends."""
    if page.frame.dim > 1 or page.region_of:
        negative, shown = page.typed.signed(integrand)
        return negative, page.over_boundary(m.PARTIAL + page.own_domain, shown)
    outwards = with_normal(integrand, {page.frame.normal[0]: sympy.S.One})
    negative, shown = page.typed.signed(page.frame.weight * outwards)
    ends = [page.typed(side.value) for side in page.subject.domain.outline.sides]
    square = m.bracketed(shown + m.atom("", "", 0, tall=True), "[")
    return negative, m.scripted(square, *(ends or [page.formula("∂Omega")]))


def alike(
    page: Page, parts: Sequence[BoundaryPart], by_entry: bool = False
) -> list[list[BoundaryPart]]:
    """Group the sides that share a condition. The ends of an interval differ by the normal.

    `by_entry` keeps together those whose conditions are shown as they were typed.
    """
    groups: dict[object, list[BoundaryPart]] = {}
    for part in parts:
        natural = [(n.slot, n.value) for n in part.natural if not (by_entry and part.general)]
        has_flux = any(value != 0 for _, value in natural)
        apart = part.side if page.frame.dim == 1 and has_flux else None
        groups.setdefault((part.kind, part.place, part.fixed, *natural, apart), []).append(part)
    return list(groups.values())


def explain_boundary(page: Page, weak: WeakFormulation, parts: Sequence[BoundaryPart]) -> None:
    for same in alike(page, parts, by_entry=True):
        part, (opening, values) = same[0], _opening(page, same)
        if part.kind == "axis":
            page.say(
                "{where}, $r = 0$, the weight is 0. So the boundary term vanishes there, and no "
                "condition is needed.",
                where="At the centre" if page.frame.symmetry == "spherical" else "On the axis",
                r=page.frame.coordinates[0],
            )
        elif part.kind == "periodic":
            page.say(
                f"{opening} the solution is periodic. Opposite sides share their values and their "
                "flux, and their normals are opposite, so their boundary terms cancel.",
                **values,
            )
        elif part.kind == "unmentioned":
            slots = _slots(page, weak, {natural.slot: natural.value for natural in part.natural})
            is_alone = len(page.strong.components) == 1 and not weak.equations[0].is_fourth_order
            page.say(
                f"{opening} no condition is given{'' if is_alone else ' for {slots}'}, so the "
                f"boundary term is left out. That imposes{_zero_words(weak, part)}",
                slots=page.listed(slots),
                **values,
            )
        elif part.general:
            _explain_general(page, same, part.general)
        else:
            _explain_entry(page, weak, same)
        page.show(*flux_equations(page, weak.fluxes, part))
    if page.frame.dim > 1 and any(n.slot.along for part in parts for n in part.natural):
        page.say(
            "The moment’s tangential part, the twist, acts on the slope along the side, which the "
            "values there decide. So it does no work where those are fixed, and elsewhere it is "
            "part of Kirchhoff’s effective shear force."
        )


def _slots(
    page: Page, weak: WeakFormulation, values: Mapping[Jet, sympy.Expr], tests: bool = False
) -> list[Math]:
    """These slots of the unknowns, or else those of their test functions."""
    shown = []
    for equation in weak.equations:
        own = {slot: v for slot, v in values.items() if slot.unknown == equation.unknown.name}
        pairs = gathered(own, equation.unknown, equation.test if tests else equation.unknown)
        shown += [page.typed(slot) for slot, _ in pairs]
    return shown


def _zero_words(weak: WeakFormulation, part: BoundaryPart) -> str:
    """In a mixed method the boundary term holds a value, not a flux."""
    families = families_of(weak.strong)
    is_mixed = any(families[n.slot.unknown] == "raviart-thomas" for n in part.natural)
    return "" if is_mixed else f" zero {_flux_words(weak, part)}:"


def _flux_words(weak: WeakFormulation, part: BoundaryPart) -> str:
    beams = {equation.unknown.name for equation in weak.equations if equation.is_fourth_order}
    words = (
        "flux" if n.slot.unknown not in beams else "moment" if n.slot.along else "shear"
        for n in part.natural
    )
    return listing(dict.fromkeys(words))


def _opening(page: Page, same: list[BoundaryPart]) -> tuple[str, dict[str, Math | str]]:
    """The words that start a sentence about these parts."""
    place, sides = same[0].place, [part.side for part in same if part.side]
    if sides and page.frame.dim == 1:
        end = "right" if sides[0].sign > 0 else "left"
        ends = "both ends" if len(sides) > 1 else f"the {end} end"
        return f"At {ends}, {{at}},", {"at": page.listed(map(page.at_side, sides))}
    if ALL in place.names:
        return "On the whole boundary" if not page.frame.symmetry else "On the whole surface", {}
    if sides or (place.names and not place.is_rest):
        names = [side.name for side in sides] or place.names
        return "On {names}", {"names": listing(f"“{label}”" for label in names)}
    if place.is_rest:
        return "On any other part of the boundary", {}
    return "Where {at},", {"at": page.typed(dict(page.strong.place_conditions)[place])}


def _explain_entry(page: Page, weak: WeakFormulation, same: list[BoundaryPart]) -> None:
    part, (opening, values) = same[0], _opening(page, same)
    if fixed := {item.slot: item.value for item in part.fixed}:
        slots, tests = (_slots(page, weak, fixed, tests) for tests in (False, True))
        has_flux = {flux.unknown for flux in weak.fluxes} & {slot.unknown for slot in fixed}
        vanishes = ", and that part of the boundary term vanishes" if has_flux else ""
        page.say(
            f"{opening} {{slots}} {'is' if len(slots) == 1 else 'are'} fixed. "
            f"So $tests = 0$ there{vanishes}.",
            slots=page.listed(slots),
            tests=m.joined(tests, m.EQUALS),
            **values,
        )
    if part.natural and fixed:
        page.add(f"What remains of the conditions gives the {_flux_words(weak, part)}:")
    elif part.natural:
        if part.side and page.frame.dim == 1 and any(n.value != 0 for n in part.natural):
            opening += f" the outward normal is {'+1' if part.side.sign > 0 else '−1'}, and"
        gives = "condition gives" if len(part.conditions) == 1 else "conditions give"
        page.say(f"{opening} the {gives} the {_flux_words(weak, part)}:", **values)


def _explain_general(page: Page, same: list[BoundaryPart], bc: BoundaryCondition) -> None:
    opening, values = _opening(page, same)
    essential = [item.condition for item in bc.fixed] + list(bc.tied.typed if bc.tied else ())
    weak = [condition for item in bc.weak for condition in item.typed]
    clauses = []
    if essential:
        clauses.append(
            "{essential} holds in the trial space, and without its data in the test space"
        )
        values["essential"] = page.listed(map(page.equation, dict.fromkeys(essential)))
    if weak:
        clauses.append("{weak} is imposed by the terms on the facets, below")
        values["weak"] = page.listed(map(page.equation, weak))
    if bc.natural:
        clauses.append("the boundary term takes the given part of the flux")
    if bc.implied:
        clauses.append("the part of the flux that nothing gives is 0")
    ending = ":" if bc.natural or bc.implied else "."
    page.say(f"{opening.rstrip(',')}, {'; '.join(clauses)}{ending}", **values)


def flux_equations(
    page: Page, fluxes: Sequence[BoundaryFlux], part: BoundaryPart
) -> Iterator[Math]:
    """`flux = value`, with the flux as it was typed."""
    if bc := part.general:
        essential = [c for item in bc.linear for c in item.typed] + [f.condition for f in bc.fixed]
        yield from (page.equation(c) for c in part.conditions if c not in essential)
        yield from (page.formula("part = 0", part=implied) for implied in bc.implied)
        return
    unknowns = {unknown.name: unknown for unknown in page.strong.unknowns}
    for flux in fluxes:
        unknown, typed = unknowns[flux.unknown], flux.flux
        natural = (n for n in part.natural if n.slot.unknown == flux.unknown)
        own = {n.slot: n.value for n in natural if bool(n.slot.along) == bool(flux.slot)}
        if page.frame.dim == 1 and all(value == 0 for value in own.values()):
            typed = with_normal(typed, {page.frame.normal[0]: sympy.S.One})
        elif page.frame.dim == 1 and part.side:
            typed = with_normal(typed, part.side.normal(page.frame))
        moments = [f.flux for f in fluxes if f.unknown == flux.unknown and f.slot]
        if moments and own and page.frame.dim > 1 and not any(own.values()):
            yield _on_plate(page, flux, moments[0])
            continue
        for slot, value in gathered(own, unknown, unknown):
            component = slot.component if isinstance(slot, Jet) else None
            indices = (
                divmod(component, page.frame.dim)
                if isinstance(component, MatrixIndex)
                else [component]
            )
            left = typed if component is None else op.Component(typed, *indices)
            yield page.typed(left) + m.EQUALS + page.typed(value)


def _on_plate(page: Page, flux: BoundaryFlux, moment: sympy.Expr) -> Math:
    """What vanishes is the moment's normal part, and the shear with the change in the twist."""
    n = op.vector("n", page.frame.normal)
    if flux.slot:
        return page.formula("bending = 0", bending=op.Dot(moment, n))
    if page.frame.dim > 2:
        twist = m.bracketed(page.typed(moment - op.Dot(moment, n) * n), "(")
        return page.formula("shear + ∇_{s}·twist = 0", shear=flux.flux, twist=twist)
    twist = m.bracketed(page.typed(op.Cross(n, moment, 2)), "(")
    return page.formula("shear + {∂}/{∂s} twist = 0", shear=flux.flux, twist=twist)


def remaining_terms(
    page: Page, equation: WeakEquation, parts: Sequence[BoundaryPart]
) -> tuple[list[Signed], list[Signed]]:
    """The boundary terms that the conditions leave on the left side: with unknowns, and without."""
    found: tuple[list[Signed], list[Signed]] = ([], [])
    for same in alike(page, parts):
        natural = [n for n in same[0].natural if n.slot.unknown == equation.unknown.name]
        split = {n.slot: [n.sign * half for half in _halves(n.value)] for n in natural}
        for k, terms in enumerate(found):
            halves = {slot: both[k] for slot, both in split.items()}
            for test, value in gathered(halves, equation.unknown, equation.test):
                if value != 0:
                    terms.append(term_on(page, same, _signed_product(value, test)))
    return found


def _halves(value: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    data, rest = value.as_independent(Jet, as_Add=True)
    return rest, data


def _signed_product(value: sympy.Expr, test: sympy.Expr) -> sympy.Expr:
    """With the minus sign outside, if each term or component of the value has one."""
    terms = value.args if value.is_Add or isinstance(value, op.Array) else ()
    if terms and all(term == 0 or term.as_coeff_Mul()[0] < 0 for term in terms):
        opposite = -value if value.is_Add else as_vector([-term for term in terms])
        return -op.inner(opposite, test)
    return op.inner(value, test)


def term_on(page: Page, same: list[BoundaryPart], integrand: sympy.Expr) -> Signed:
    """An integral over these parts, or the value at the end of an interval."""
    side = same[0].side
    if page.frame.dim > 1 or side is None:
        negative, shown = page.typed.signed(integrand)
        return negative, page.over_boundary(part_symbol(page, same), shown)
    x, end = page.frame.coordinates[0], page.typed(side.value)
    bounds = {symbol.name: symbol for symbol in side.value.free_symbols}
    named = {n: bounds[n.name] for n in integrand.atoms(op.Named) if n.name in bounds}
    integrand = page.frame.weight.xreplace({x: side.value}) * integrand.xreplace(named)
    varying = [node for node in integrand.atoms(op.Named) if node.has(x, Jet)]
    if (
        varying
        or integrand.has(*op.DIFFERENTIAL)
        or any(jet.time_order for jet in jets_in(integrand))
    ):
        negative, shown = page.typed.signed(integrand)
        return negative, m.scripted(m.bracketed(shown, "["), page.at_side(side))
    at_end = {jet: call(page.typed(jet), end).at(m.ATOM) for jet in jets_in(integrand)}
    notation = page.typed.showing(at_end)
    return notation.signed(substituted(integrand, {x: side.value}))


def part_symbol(page: Page, same: list[BoundaryPart]) -> Math:
    """What stands under the integral sign."""
    place, sides = same[0].place, [part.side.name for part in same if part.side]
    if ALL in place.names and len(sides) in (0, 2 * page.frame.dim):
        return page.formula("∂Omega")
    if sides or place.names:
        names = sides or list(place.names)
        return m.words(", ".join(names) if len(names) < 5 else f"{names[0]}, ..., {names[-1]}")
    condition = page.typed(dict(page.strong.place_conditions)[place])
    return condition if not condition.is_wide else m.words(place.text)
