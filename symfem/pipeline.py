"""The stages from a statement to a solution, and one problem's way of asking for them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import sympy

from .api.solution import Solution
from .base.errors import ProblemError
from .base.graph import Choice, Graph, Stage, stage
from .fem.cell_values import State
from .fem.default_mesh import default_cells, layout_of
from .fem.discrete_problem import DiscreteProblem, Discretisation, discretise
from .fem.discrete_solution import DiscreteSolution
from .fem.doubts import warn_of_doubts
from .fem.guess import Guess, read_guess
from .fem.space import FunctionSpace, MixedElement
from .forms.conditions import assumed_at_start
from .forms.continuity import require_continuity
from .forms.differences import difference_residual
from .forms.form import Form, weak_residual
from .forms.linearisation import eigenproblem
from .forms.pairing import paired
from .forms.shooting import shooting_form
from .forms.weak_form import WeakFormulation, derive_weak_form
from .kernels.forms import CompiledForm
from .kernels.open_names import require_values
from .kernels.start import InitialData, compile_start
from .language.options import Options, read_options
from .language.reading import read_strong_form
from .language.statement import Statement
from .language.strong_form import StrongForm
from .mesh.mesh import Mesh
from .mesh.shapes import Shape
from .solvers.running import run
from .solvers.trajectory import Trajectory

Result = TypeVar("Result")
Numbers = tuple[tuple[sympy.Symbol, sympy.Expr], ...]


@dataclass(frozen=True)
class Recipe:
    """What is manufactured: a typed formula by unknown, and the parts whose data it replaces."""

    exact: tuple[tuple[str, sympy.Expr], ...]
    parts: frozenset[str] = frozenset(("equation", "boundary", "initial", "exact"))


@stage("statement")
def strong_form(statement: Statement) -> StrongForm:
    return paired(read_strong_form(statement))


@stage(strong_form, "recipe")
def manufactured(strong: StrongForm, recipe: Recipe) -> StrongForm:
    from .verification.manufactured import manufacture

    return manufacture(strong, recipe.exact, recipe.parts)


posed = Choice((strong_form, manufactured), lambda sources: sources["recipe"] is not None)
_operator = Choice((posed,), view=StrongForm.operator_only)


@stage(_operator)
def weak_form(strong: StrongForm) -> WeakFormulation:
    return derive_weak_form(strong)


@stage(_operator)
def differences(strong: StrongForm) -> Form:
    return difference_residual(strong)


@stage(Choice((weak_form, differences), lambda sources: sources["method"] == "fd"), "eigenvalue")
def element(form: WeakFormulation | Form, eigenvalue: str | None) -> Form:
    """What is integrated over one cell or facet, component by component."""
    residual = weak_residual(form) if isinstance(form, WeakFormulation) else form
    return eigenproblem(residual, eigenvalue) if eigenvalue else residual


@stage(element)
def kernels(residual: Form) -> CompiledForm:
    return CompiledForm(residual)


@stage(posed)
def start(strong: StrongForm) -> InitialData:
    return compile_start(strong)


@stage("domain", "cells", "refine", keep=4)
def mesh(domain: Shape | Mesh | None, cells: Any, refine: int) -> Mesh | None:
    coarse = domain.mesh(cells) if isinstance(domain, Shape) else domain
    return coarse.refine(refine) if coarse is not None and refine else coarse


@stage(mesh, "layout", keep=2)
def space(cells: Mesh | None, layout: MixedElement) -> FunctionSpace:
    return FunctionSpace(cells, layout)


@stage(kernels, space, "parameters", "rules", keep=1)
def system(
    forms: CompiledForm,
    nodes: FunctionSpace,
    parameters: tuple[tuple[str, complex], ...],
    rules: Discretisation,
) -> DiscreteProblem:
    return discretise(forms, nodes, dict(parameters), rules)


@stage(system, start, "run", "guess", keep=1)
def solution(
    discrete: DiscreteProblem, initial: InitialData, options: Options, guess: Guess | None
) -> Trajectory:
    return run(discrete, initial, options, guess.on(discrete.context) if guess else None)


STAGES: tuple[Stage[Any], ...] = (
    strong_form,
    manufactured,
    weak_form,
    differences,
    element,
    kernels,
    start,
    mesh,
    space,
    system,
    solution,
)


@dataclass(frozen=True, eq=False)
class Pipeline:
    """One problem's sources and its graph. It can be pickled, to run in another process."""

    graph: Graph
    statement: Statement
    numbers: Mapping[sympy.Symbol, sympy.Expr]  # each parameter's exact value
    domain: Shape | Mesh | None
    title: str | None = None
    recipe: Recipe | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)  # a problem file's [solve] table

    def get(self, wanted: Stage[Result] | Choice, **sources: Hashable) -> Result:
        """A stage's result. `sources` are the inputs that it needs beyond the problem's own."""
        own = {
            "statement": self.statement,
            "recipe": self.recipe,
            "numbers": tuple(self.numbers.items()),
            "domain": self.domain,
            "title": self.title,
            "method": "fem",
            "eigenvalue": None,
        }
        if wanted in (start, solution):
            require_continuity(assumed_at_start(self.strong), self.numbers)
        result = self.graph._get(wanted, own | sources)
        if wanted in (weak_form, element):
            require_continuity(result.assumed, self.numbers)
        if (
            self.recipe
            and "equation" in self.recipe.parts
            and wanted in (posed, weak_form, element)
        ):
            from .verification.manufactured import require_continuous_moments

            typed = self.get(strong_form)
            require_continuous_moments(typed, self.recipe.exact, tuple(self.numbers.items()))
        return result

    def options(self, given: Mapping[str, Any]) -> Options:
        return read_options(given, self.defaults)

    @property
    def strong(self) -> StrongForm:
        """The problem as posed: as typed, or with its manufactured data."""
        return self.get(posed)

    @property
    def weak(self) -> WeakFormulation:
        return self.get(weak_form)

    def residual(self, method: str = "fem", eigenvalue: str | None = None) -> Form:
        return self.get(element, method=method, eigenvalue=eigenvalue)

    def layout(self, options: Options) -> MixedElement:
        """Each unknown's element."""
        return layout_of(self.strong, self.weak if options.method == "fem" else None, options)

    def mesh_sources(self, options: Options) -> dict[str, Hashable]:
        cells = options.cells
        if not isinstance(self.domain, Shape):
            if cells is not None:
                mend = "A mesh is made finer with refine." if self.domain else "There is no domain."
                raise ProblemError(f"cells is for a shape such as Interval(0, 1). {mend}")
        elif cells is None:
            cells = default_cells(self.domain, self.strong, self.numbers)
        return {"cells": cells, "refine": options.refine}

    def mesh(self, options: Options) -> Mesh | None:
        return self.get(mesh, **self.mesh_sources(options))

    def space(self, options: Options) -> FunctionSpace:
        return self.get(space, layout=self.layout(options), **self.mesh_sources(options))

    @property
    def _parameters(self) -> tuple[tuple[str, complex], ...]:
        return tuple((symbol.name, complex(value)) for symbol, value in self.numbers.items())

    def _system_sources(self, options: Options) -> dict[str, Hashable]:
        if options.method == "shooting":
            raise ProblemError('method="shooting" has no matrices. Use "fem" or "fd".')
        return self.mesh_sources(options) | {
            "method": options.method,
            "layout": self.layout(options),
            "parameters": self._parameters,
            "rules": Discretisation(options.method, options.mass == "lumped", options.quadrature),
        }

    def system(self, options: Options, eigenvalue: str | None = None) -> DiscreteProblem:
        self.require_values(self.residual(options.method, eigenvalue).formulas())
        discrete = self.get(system, eigenvalue=eigenvalue, **self._system_sources(options))
        if options.method == "fem":
            warn_of_doubts(self.weak, discrete)
        return discrete

    def require_values(self, formulas: list[sympy.Basic]) -> None:
        require_values(formulas, self.strong)

    def trajectory(self, options: Options) -> Trajectory:
        guess = read_guess(getattr(options.guess, "_states", options.guess), self.strong)
        if options.method == "shooting":
            from .fem.shooting import shoot

            require_continuity(shooting_form(self.strong).assumed, self.numbers)
            return shoot(self.strong, self.space(options), dict(self._parameters), guess)
        starts = [term for condition in self.strong.initial for term in condition.terms]
        self.require_values([*self.residual(options.method).formulas(), *starts])
        if options.method == "fem" and self.weak.doubts:
            self.system(options)
        run_options = replace(options, guess=None)
        return self.get(solution, run=run_options, guess=guess, **self._system_sources(options))

    def states(self, options: Options, trajectory: Trajectory) -> DiscreteSolution:
        """A result of `trajectory(options)`, perhaps from another process, ready to evaluate."""
        rates = partial(self._rates, replace(options, guess=None))
        return DiscreteSolution(
            self.strong, self.numbers, self.space(options), trajectory, self.title, rates
        )

    def _rates(self, options: Options, state: State, t: float) -> State:
        from .solvers.rates import Rates

        return Rates(self.system(options), "A time derivative of the solution").completed(state, t)

    def solve(self, options: Options) -> Solution:
        return Solution(self.states(options, self.trajectory(options)))
