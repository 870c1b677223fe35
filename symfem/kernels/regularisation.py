"""Regularising a residual: jumps in the unknowns become ramps, and roots are continued by 0.

A solution may slide along a jump, where no step has a solution. And a Galerkin solution dips a
little below 0 at the edge of its support, where a root of it has no value.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import sympy

from ..language.plain_text import plain_text
from ..language.switches import switches
from ..language.symbols import Jet, Parameter, jets_in
from .forms import CompiledForm
from .kernel import Kernel


class Signal(Kernel):
    """A formula in the unknowns whose sign matters: a switch, or what stands under a root."""

    def stands_in(self, kernel: Kernel) -> bool:
        """Whether it can be evaluated wherever that kernel is."""
        return set(self.inputs) <= set(kernel.inputs)

    def __str__(self) -> str:
        return plain_text(self.formulas[0])


def jump_signals(forms: CompiledForm) -> list[Signal]:
    return _signals(forms, switches(_terms(forms)))


def is_kink(signal: Signal, forms: CompiledForm) -> bool:
    """Whether it switches only a conductivity, as in the gradient of `max(H - 1, 0)`.

    The flux is then the gradient of a continuous potential, whose corner a ramp merely rounds.
    """
    formula = signal.formulas[0]
    return not any(jet.along for jet in jets_in(formula)) and all(
        test.along and term.xreplace({jet: 0 for jet in jets_in(term) if jet.along}) == 0
        for part in forms.residual.integrals
        for test, term in part.terms
        if formula in switches(term)
    )


def root_signals(forms: CompiledForm, parameters: Mapping[str, Any]) -> list[Signal]:
    powers = _terms(forms).atoms(sympy.Pow)
    return _signals(forms, {p.base for p in powers if _is_root(p, parameters)})


def with_ramps(forms: CompiledForm, widths: Mapping[Signal, float]) -> CompiledForm:
    """Each switch takes place evenly between minus and plus its width.

    A jump in the mass is left sharp: nothing slides along it, and it may hold a latent heat.
    """
    known = {signal.formulas[0]: width for signal, width in widths.items() if width > 0}

    def ramp(signal: sympy.Expr) -> sympy.Expr:
        return sympy.Max(sympy.Min((1 + signal / known[signal]) / 2, 1), 0)

    def truth(condition: Any) -> sympy.Expr:
        """Łukasiewicz's connectives keep the area of a band that is narrower than the ramps."""
        if isinstance(condition, sympy.And):
            return sympy.Max(1 - sum(1 - truth(part) for part in condition.args), 0)
        if isinstance(condition, sympy.Or):
            return sympy.Min(sum(map(truth, condition.args)), 1)
        if isinstance(condition, sympy.Not):
            return 1 - truth(condition.args[0])
        is_ordering = condition.is_Relational and condition.rel_op not in ("==", "!=")
        if is_ordering and (signal := condition.lhs - condition.rhs) in known:
            return ramp(signal) if ">" in condition.rel_op else 1 - ramp(signal)
        return sympy.Piecewise((1, condition), (0, True))

    def smoothed(node: Any, inside: Callable[[Any], Any]) -> sympy.Expr | None:
        if node.is_Mul and any(factor.is_Symbol and _has_rates(factor) for factor in node.args):
            return node
        if isinstance(node, sympy.sign | sympy.Heaviside) and node.args[0] in known:
            return 2 * ramp(node.args[0]) - 1 if node.func is sympy.sign else ramp(node.args[0])
        if not node.is_Piecewise or node.args[-1].cond is not sympy.true:
            return None
        result = inside(node.args[-1].expr)
        for branch, when in reversed(node.args[:-1]):
            value, share = inside(branch), truth(when)
            blend = share * value + (1 - share) * result
            # A branch may have no value where it has no share.
            result = sympy.Piecewise((value, share >= 1), (result, share <= 0), (blend, True))
        return result

    return _rewritten(forms, smoothed)


def with_roots_continued(forms: CompiledForm, parameters: Mapping[str, Any]) -> CompiledForm:
    def continued(node: Any, inside: Callable[[Any], Any]) -> sympy.Expr | None:
        if not (node.is_Pow and node.base.has(Jet) and _is_root(node, parameters)):
            return None
        base = inside(node.base)
        return sympy.Piecewise((base**node.exp, base > 0), (0, True))

    return _rewritten(forms, continued)


def _is_root(power: sympy.Pow, parameters: Mapping[str, Any]) -> bool:
    exponent = power.exp.xreplace(
        {p: sympy.sympify(parameters[p.name]) for p in power.exp.atoms(Parameter)}
    )
    is_fraction = exponent.is_number and exponent.is_positive and float(exponent) % 1 > 0
    return bool(is_fraction and not power.base.is_nonnegative)


def _has_rates(formula: sympy.Basic) -> bool:
    return any(jet.time_order for jet in jets_in(formula))


def _terms(forms: CompiledForm) -> sympy.Tuple:
    return sympy.Tuple(*(term for part in forms.residual.integrals for _, term in part.terms))


def _signals(forms: CompiledForm, formulas: set[sympy.Expr]) -> list[Signal]:
    return [
        Signal([formula], forms.residual.frame, forms.residual.components)
        for formula in sorted(formulas, key=sympy.default_sort_key)
        if formula.has(Jet) and not _has_rates(formula) and not forms.is_complex
    ]


def _rewritten(
    forms: CompiledForm, rule: Callable[[Any, Callable[[Any], Any]], Any]
) -> CompiledForm:
    """`rule` gives what replaces a node, or None to go on to the node's arguments."""

    @cache
    def rewrite(node: sympy.Basic) -> sympy.Basic:
        if node.is_Atom or not node.has(Jet):
            return node
        if (found := rule(node, rewrite)) is not None:
            return found
        arguments = tuple(map(rewrite, node.args))
        return node if arguments == node.args else node.func(*arguments)

    integrals = (
        replace(part, terms=tuple((test, rewrite(term)) for test, term in part.terms))
        for part in forms.residual.integrals
    )
    return CompiledForm(replace(forms.residual, integrals=tuple(integrals)))
