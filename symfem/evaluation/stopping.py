"""The option `stop`: a condition on the time, on integrals and on values at points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError
from ..base.trajectory import State, steady_trajectory
from ..fem.context import AssemblyContext
from ..fem.function import DiscreteFunction, point_values
from ..kernels.kernel import Input, Kernel, Slot
from ..kernels.open_names import require_values
from ..language import operators as op
from ..language.formulas import formula_of
from ..language.lowering import Lowering
from ..language.names import Reader
from ..language.plain_text import plain_text
from ..language.strong_form import StrongForm
from ..language.symbols import Jet, Parameter, jets_in
from .discrete_solution import DiscreteSolution, domains_of, integrands

Reading = Callable[[State, float], Any]


def read_stop(value: Any, strong: StrongForm) -> sympy.Basic:
    formula, scope = formula_of(value, "stop"), strong.scope()
    reader = Reader(scope, formula.source)
    reader.takes_points = True
    condition = reader.condition(scope.tree(formula, condition=True))
    if condition.has(sympy.Eq):
        raise ProblemError("A step hardly ever meets an equality, so stop uses < or >.")
    return condition


@dataclass(frozen=True)
class Stop:
    strong: StrongForm
    condition: sympy.Basic
    numbers: tuple[tuple[sympy.Symbol, sympy.Expr], ...]

    def on(self, context: AssemblyContext) -> tuple[Callable[[State, float], bool], int]:
        """Whether it holds in a state at a time, and the highest rate that this needs."""
        strong, states = self.strong, self._states(context)
        totals = sorted(self.condition.atoms(op.Integrate, op.At), key=str)
        symbols = {
            total: Parameter(plain_text(total), real=not strong.is_complex) for total in totals
        }
        lowered = Lowering(strong.frame)(self.condition.xreplace(symbols))
        for field in [*jets_in(lowered), *lowered.free_symbols & {*strong.frame.coordinates}]:
            if strong.frame.dim and not (
                isinstance(field, Jet) and field.unknown in strong.uniform
            ):
                raise ProblemError(
                    f"In stop, {field} has a value at every point. Take it at one, as in u(0.5), "
                    "or take an integral."
                )
        require_values([lowered], strong)
        kernel = Kernel([sympy.Piecewise((1, lowered), (0, True))], strong.frame, strong.components)
        readings = {symbols[total].name: _reading(states, total) for total in totals}

        def holds(state: State, t: float) -> bool:
            def unknown(slot: Slot) -> Any:
                return state[slot.rate][context.space.components[slot.component].span][0]

            def lookup(needed: Slot | Input) -> Any:
                if isinstance(needed, Input) and needed.key in readings:
                    return readings[needed.key](state, t)
                return context.at(t=t, unknown=unknown)(needed)

            return bool(kernel(lookup)[0])

        lower = Lowering(strong.frame, piecewise=True)
        jets = jets_in(sympy.Tuple(lowered, *(lower(total.operand) for total in totals)))
        return holds, max((jet.time_order for jet in jets), default=0)

    def _states(self, context: AssemblyContext) -> DiscreteSolution:
        empty = steady_trajectory(np.zeros(0))
        states = DiscreteSolution(self.strong, dict(self.numbers), context.space, empty)
        vars(states)["context"] = context
        return states


def _reading(states: DiscreteSolution, total: op.Operator) -> Reading:
    context = states.context
    if isinstance(total, op.At):
        kernel = states.compile_typed(total.operand).kernel
        own = states.confined_in(sympy.Tuple(*kernel.symbols))
        point = states.compile_typed(op.Array(*total.point)).kernel

        def at_point(state: State, t: float) -> Any:
            points = np.array([point(context.at(t=t))], float)
            samples = point_values(context, points, context.locate(points, own))
            return DiscreteFunction(context, state, t).evaluate(kernel, samples)[0, 0]

        return at_point
    assert isinstance(total, op.Integrate)
    places = (total.place, None) if total.kind == "on" else (None, total.place)
    domains = domains_of(states, total.operand, *places)
    pairs, degree = integrands(states, total.operand, domains, max(states.space.degrees))
    blocks = [(own.kernel, block) for own, domain in pairs for block in domain.blocks(degree)]
    return lambda state, t: sum(b.integral(b.values(kernel, state, t)[0]) for kernel, b in blocks)
