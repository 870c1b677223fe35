"""The stages from a statement to a solution, and one problem's way of asking for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import sympy

from .base.clock import Clock, running_on
from .base.data import extended
from .base.errors import ProblemError, warn
from .base.graph import Choice, Graph, Stage, stage
from .base.moved import moved_from
from .base.options import Choices, Options
from .base.threads import serial_blas
from .base.trajectory import State, Trajectory
from .base.work import metered
from .elements.cell import CELL_TYPES, ReferenceCell, simplex
from .elements.mixed import MixedElement
from .evaluation.discrete_solution import DiscreteSolution
from .evaluation.guess import Guess, read_guess
from .evaluation.stopping import Stop, read_stop
from .fem.coefficients import EvaluationContext
from .fem.context import AssemblyContext
from .fem.default_mesh import Shares, default_cells, jump_shares
from .fem.diagnostics import check_solution
from .fem.discrete_problem import Discretisation
from .fem.shooting import two_point_problem
from .fem.space import FunctionSpace
from .fem.system import AssembledSystem
from .fem.tables import check_tables
from .forms.companions import multiplies_slopes, powers_of, with_companions
from .forms.conditions import assumed_at_start, require_start_at
from .forms.continuity import require_continuity
from .forms.differences import difference_residual
from .forms.element_choice import choices_of, choose_elements, element_doubts
from .forms.energy_conditions import with_energy_conditions
from .forms.facet_terms import with_facet_terms
from .forms.form import Form, weak_residual
from .forms.linearisation import eigenproblem
from .forms.pairing import paired
from .forms.regions import with_interfaces, within_regions
from .forms.shooting import shooting_form
from .forms.stabilisation import with_streamline_terms
from .forms.totals import with_totals
from .forms.weak_form import WeakFormulation, derive_weak_form
from .kernels.events import planes_of_problem
from .kernels.forms import CompiledForm, compile_places
from .kernels.kernel import parameter_values
from .kernels.open_names import require_values
from .kernels.shooting import CompiledShooting
from .kernels.start import InitialData, compile_start
from .language.bounds import given_in, values_of
from .language.options import read_options
from .language.reading import read_strong_form
from .language.retiming import START, retimed, retimed_formula
from .language.statement import Companions, Statement
from .language.strong_form import StrongForm
from .mesh.mesh import Mesh
from .mesh.shape import Shape
from .runs import steady_run, transient_run

Result = TypeVar("Result")
Numbers = tuple[tuple[sympy.Symbol, sympy.Expr], ...]


class Manufacturing(Protocol):
    """A hashable pass that replaces the data of some `parts`, so that `exact` is the solution."""

    @property
    def exact(self) -> tuple[tuple[str, sympy.Expr], ...]: ...
    @property
    def parts(self) -> frozenset[str]: ...
    def apply(self, strong: StrongForm) -> StrongForm: ...
    def check(self, typed: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]) -> None: ...

    def without(self, parts: Iterable[str]) -> Manufacturing: ...

    def retimed(self, direction: int) -> Manufacturing: ...


@stage("statement")
def strong_form(statement: Statement) -> StrongForm:
    strong = with_energy_conditions(read_strong_form(statement))
    strong = paired(with_interfaces(with_totals(strong)))
    strong = with_companions(strong, statement.companions) if statement.companions else strong
    return retimed(strong, statement.direction) if statement.direction else strong


@stage(strong_form, "recipe")
def manufactured(strong: StrongForm, recipe: Manufacturing) -> StrongForm:
    return recipe.apply(strong)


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
    if isinstance(form, WeakFormulation):
        weak, form = form, with_facet_terms(weak_residual(form), form)
        form = within_regions(with_streamline_terms(form, weak), weak.strong)
    return eigenproblem(form, eigenvalue) if eigenvalue else form


@stage(element)
def kernels(residual: Form) -> CompiledForm:
    return CompiledForm(residual)


@stage(posed)
def start(strong: StrongForm) -> InitialData:
    return compile_start(strong)


@stage("domain", "cells", "refine", "cell_type", keep=4)
def mesh(
    domain: Shape | Mesh | None, cells: Any, refine: int, cell_type: str | None
) -> Mesh | None:
    coarse = domain.mesh(cells, cell_type) if isinstance(domain, Shape) else domain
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
) -> AssembledSystem:
    discrete = AssembledSystem(forms, AssemblyContext(nodes, dict(parameters), forms.places), rules)
    discrete.check()
    return discrete


@stage(system, start, "run", "guess", "stop", keep=1)
def solution(
    discrete: AssembledSystem,
    initial: InitialData,
    options: Options,
    guess: Guess | None,
    stop: Stop | None,
) -> Trajectory:
    guessed = guess.on(discrete.context) if guess else {}
    with metered() as meter, serial_blas() if discrete.dim > 1 else nullcontext():
        if discrete.forms.uses_time:
            trajectory = transient_run(discrete, initial, options, guessed, stop)
        else:
            trajectory = steady_run(discrete, guessed)
    check_solution(discrete, trajectory)
    check_tables(discrete, initial, trajectory)
    return replace(trajectory, work=(meter.overhead, meter.volume))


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


def jumps_in(
    shape: Shape, strong: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]
) -> Shares:
    """By axis, where cells should end."""
    planes = planes_of_problem(strong) if shape._sides else []
    return jump_shares(shape, planes, EvaluationContext(parameter_values(numbers)))


@dataclass(frozen=True, eq=False)
class Pipeline:
    """One problem's sources and its graph. It can be pickled, to run in another process."""

    graph: Graph
    statement: Statement
    numbers: Mapping[sympy.Symbol, sympy.Expr]  # each parameter's exact value
    domain: Shape | Mesh | None
    title: str | None = None
    recipe: Manufacturing | None = None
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
            "cell_type": None,
        }
        if wanted in (start, solution):
            require_continuity(assumed_at_start(self.strong), self.numbers)
        result = self.graph._get(wanted, own | sources)
        if wanted in (weak_form, element):
            require_continuity(result.assumed, self.numbers)
        if self.recipe and wanted in (posed, weak_form, element):
            self.recipe.check(self.get(strong_form), self.numbers)
        return result

    def with_bounds(self) -> Pipeline:
        """With the given values put into the bounds of its domain."""
        if not (isinstance(self.domain, Shape) and (names := self.domain._open_names)):
            return self
        values = values_of(names, self.get(strong_form), self.numbers)
        return replace(self, domain=self.domain._with_values(values))

    @property
    def used_given(self) -> set[str]:
        in_bounds = given_in(getattr(self.domain, "_valued", ()), self.strong)
        return self.strong.used_given | {named.name for named in in_bounds}

    def options(self, given: Mapping[str, Any]) -> Options:
        return read_options(given, self.defaults)

    def for_options(self, given: Mapping[str, Any]) -> Pipeline:
        """With the elements and the stabilisation that these options, or the defaults, ask for."""
        chosen = {
            name: given.get(name, self.defaults.get(name)) for name in ("element", "stabilization")
        }
        choices = Choices()
        if any(chosen.values()):
            options = read_options(
                chosen | {"degree": given.get("degree", self.defaults.get("degree"))}
            )
            plain = replace(self, statement=replace(self.statement, discretisation=choices))
            choices = choices_of(plain.get(strong_form), options)
        return replace(self, statement=replace(self.statement, discretisation=choices))

    def for_eigenvalue(self, name: str) -> Pipeline:
        """With the hidden unknowns that make the problem linear in it, if it needs any."""

        def having(companions: Companions) -> Pipeline:
            return replace(self, statement=replace(self.statement, companions=companions))

        own = having(Companions(name)) if multiplies_slopes(self.strong, name) else self
        powers = powers_of(own.residual(), name)
        return having(Companions(name, powers)) if powers else own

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
        weak = self.weak if options.method == "fem" else None
        return choose_elements(self.strong, weak, options, self.cell(options))

    def check_elements(self, options: Options) -> None:
        if options.method == "fem" and self.strong.frame.dim > 1:
            for doubt in element_doubts(self.strong, self.layout(options)):
                warn("element", doubt)

    def cell(self, options: Options) -> ReferenceCell:
        if isinstance(self.domain, Shape):
            return self.domain._cell_of(options.cell_type)
        cell = self.domain._cell if self.domain else simplex(self.strong.frame.dim)
        if options.cell_type in (None, cell.name()):
            return cell
        if self.domain or (asked := CELL_TYPES[options.cell_type]).dim != cell.dim:
            raise ProblemError(
                f'cell_type="{options.cell_type}" is for a rectangle or a box. This problem has '
                f"{cell.name(plural=True) if cell.dim else 'no cells'}."
            )
        return asked

    def mesh_sources(self, options: Options) -> dict[str, Hashable]:
        cells = options.cells
        if not isinstance(self.domain, Shape):
            if cells is not None:
                mend = "A mesh is made finer with refine." if self.domain else "There is no domain."
                raise ProblemError(f"cells is for a shape such as Interval(0, 1). {mend}")
        elif cells is None:
            self.domain._require_numbers()
            cells = default_cells(self.domain, jumps_in(self.domain, self.strong, self.numbers))
        return {"cells": cells, "refine": options.refine, "cell_type": options.cell_type}

    def mesh(self, options: Options) -> Mesh | None:
        return self.get(mesh, **self.mesh_sources(options))

    def space(self, options: Options) -> FunctionSpace:
        return self.get(space, layout=self.layout(options), **self.mesh_sources(options))

    @property
    def _parameters(self) -> tuple[tuple[str, complex], ...]:
        return tuple(parameter_values(self.numbers).items())

    def _system_sources(self, options: Options) -> dict[str, Hashable]:
        if options.method == "shooting":
            raise ProblemError('method="shooting" has no matrices. Use "fem" or "fd".')
        return self.mesh_sources(options) | {
            "method": options.method,
            "layout": self.layout(options),
            "parameters": self._parameters,
            "rules": Discretisation(options.method, options.mass == "lumped", options.quadrature),
        }

    def system(self, options: Options, eigenvalue: str | None = None) -> AssembledSystem:
        self.require_values(self.residual(options.method, eigenvalue).formulas())
        return self.get(system, eigenvalue=eigenvalue, **self._system_sources(options))

    def require_values(self, formulas: list[sympy.Basic]) -> None:
        require_values(formulas, self.strong)

    def trajectory(self, options: Options) -> Trajectory:
        guess = read_guess(getattr(options.guess, "_states", options.guess), self.strong)
        if options.method == "shooting":
            return self._shoot(self.space(options), guess)
        starts = [term for condition in self.strong.initial for term in condition.terms]
        self.require_values([*self.residual(options.method).formulas(), *starts])
        clock, own = options.clock, self.on_clock(options.clock)
        require_start_at(own.strong, own.numbers)
        stop = None
        if options.stop is not None:
            condition = read_stop(options.stop, self.strong)
            condition = (
                retimed_formula(condition, clock.direction) if own is not self else condition
            )
            stop = Stop(own.strong, condition, tuple(own.numbers.items()))
        run = replace(options.elapsed(), guess=None, stop=None, tolerance=None, check=None)
        with running_on(clock):
            found = own.get(
                solution, run=run, guess=guess, stop=stop, **own._system_sources(options)
            )
        return (
            found if own is self else found.on_clock(clock, (*(options.times or ()), options.until))
        )

    def on_clock(self, clock: Clock) -> Pipeline:
        """With t as the time that has elapsed since the start."""
        if clock == Clock():
            return self
        return replace(
            self,
            statement=replace(self.statement, direction=clock.direction),
            numbers=extended(self.numbers, {START: sympy.Rational(repr(clock.start))}, {}),
            recipe=self.recipe and self.recipe.retimed(clock.direction),
        )

    def _shoot(self, nodes: FunctionSpace, guess: Guess | None) -> Trajectory:
        from .solvers.shooting import Shooter

        require_continuity(shooting_form(self.strong).assumed, self.numbers)
        context = AssemblyContext(nodes, dict(self._parameters), compile_places(self.strong))
        curvature, left, right = two_point_problem(CompiledShooting(self.strong), context)
        dtype = complex if self.strong.is_complex else float
        shooter = Shooter(nodes.fields[0].points[:, 0], curvature, left, right, dtype)
        return shooter.solve(*(guess.on(context)[0][:2] if guess else (0.0, 0.0)))

    def states(self, options: Options, trajectory: Trajectory) -> DiscreteSolution:
        """A result of `trajectory(options)`, perhaps from another process, ready to evaluate."""
        rates = self.rates(options)
        return DiscreteSolution(
            self.strong, self.numbers, self.space(options), trajectory, self.title, rates
        )

    def rates(self, options: Options) -> Callable[[State, float], State]:
        return partial(self._rates, replace(options, guess=None))

    def _rates(self, options: Options, state: State, t: float) -> State:
        from .solvers.rates import Rates

        return Rates(self.system(options), "A time derivative of the solution").completed(state, t)


if not TYPE_CHECKING:
    __getattr__ = moved_from(__name__)
