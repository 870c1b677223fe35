"""The initial guess of Newton's method: formulas, or an earlier solution on any mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError, listing
from ..fem.context import AssemblyContext
from ..fem.function import DiscreteFunction
from ..kernels.open_names import require_values
from ..kernels.start import Profile
from ..language.lowering import Lowering
from ..language.strong_form import StrongForm
from .discrete_solution import DiscreteSolution
from .norms import read_solution_formulas


@dataclass(frozen=True)
class Guess:
    """By component number: a lowered formula, or with `earlier` that solution's own component."""

    strong: StrongForm
    formulas: tuple[tuple[int, sympy.Expr], ...]
    earlier: DiscreteSolution | None = None

    def on(self, context: AssemblyContext) -> dict[int, np.ndarray]:
        components = context.space.components
        if self.earlier:
            last = DiscreteFunction(self.earlier.context, [self.earlier.trajectory.states[-1, 0]])
            index = self.earlier.strong.components.index
            return {k: last.interpolate(index(jet), components[k]) for k, jet in self.formulas}
        frame = self.strong.frame
        return context.interpolate({k: Profile(formula, frame) for k, formula in self.formulas})


def read_guess(value: Any, strong: StrongForm) -> Guess | None:
    if value is None:
        return None
    if isinstance(value, DiscreteSolution):
        theirs = {jet.name: jet for jet in value.strong.components}
        ours = enumerate(strong.components)
        shared = tuple((k, theirs[jet.name]) for k, jet in ours if jet.name in theirs)
        if not shared or value.space.dim != strong.frame.dim:
            raise ProblemError(
                f"The guess is a solution for {listing(theirs)} in {value.space.dim} "
                "dimension(s), which does not fit this problem."
            )
        return Guess(strong, shared, value)
    lower = Lowering(strong.frame)
    formulas: list[tuple[int, sympy.Expr]] = []
    for name, typed in read_solution_formulas(value, strong, "guess").items():
        numbers = [k for k, jet in enumerate(strong.components) if jet.unknown == name]
        formulas += zip(numbers, lower.components(typed, len(numbers)), strict=True)
    require_values([formula for _, formula in formulas], strong)
    return Guess(strong, tuple(formulas))
