"""What the studies of one verification share: options, meshes, solutions and expected rates."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError, SymfemError
from ..base.options import Options
from ..base.trajectory import steady_trajectory
from ..elements.mixed import MixedElement
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.system import free_gauge
from ..forms.element_choice import choose_elements
from ..forms.operator_structure import (
    SolutionFormulas,
    all_conditions,
    lowered_operator,
    time_orders,
)
from ..language.options import is_sequence, real_number
from ..language.plain_text import plain_text
from ..language.strong_form import StrongForm
from ..language.symbols import TIME, jets_in
from ..mesh.fitted import fitted_to
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..pipeline import Pipeline, space
from ..solvers.initial import Algebraic
from . import manufacturing
from .admissibility import Candidate
from .discontinuities import breaks_in
from .error_norms import interpolant
from .functions import Functions
from .orders import space_orders, step_orders, time_order_of
from .refinement_sequence import Level, Meshes, RefinementSequence, cells_text
from .series import Key
from .solution_choice import Chooser
from .solver_output import Samples

SIZE_OPTIONS = ("cells", "refine", "steps", "dt")
_DISCRETISATION = (
    "cell_type",
    "degree",
    "element",
    "stabilization",
    "method",
    "mass",
    "quadrature",
    "time_data",
)
_FIRST_STEPS = 8


def listed_options(given: Mapping[str, Any], dim: int) -> dict[str, list[Any]]:
    """Those of the sizes that are lists. In 2D, `cells=(8, 4)` beside another list is one mesh."""
    lists = {name: list(given[name]) for name in SIZE_OPTIONS if is_sequence(given.get(name))}
    cells = lists.get("cells", [])
    if len(lists) > 1 and len(cells) == dim > 1 and not any(map(is_sequence, cells)):
        del lists["cells"]
    for name, values in lists.items():
        if len(values) < 2:
            raise ProblemError(f"A rate takes two runs or more, but {name} is {values!r}.")
    return lists


def read_order(order: Any) -> tuple[float | None, float | None]:
    """The claimed orders of convergence, in space and in time."""
    if order is None:
        return None, None
    pair = list(order) if is_sequence(order) else [order]
    numbers = [real_number(value, "order") for value in pair]
    if len(pair) not in (1, 2) or min(numbers) <= 0:
        raise ProblemError(
            f"order is a positive number, or a pair of them for space and time, not {order!r}."
        )
    return numbers[0], numbers[-1]


def _one_of(value: Any, name: str, known: tuple[str, str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ProblemError(f'In verify, {name} is "{known[0]}" or "{known[1]}", not {value!r}.')
    return value


def uses_time(pipeline: Pipeline) -> bool:
    strong = pipeline.strong
    return any(e.residual.has(TIME) for e in (*strong.equations, *all_conditions(strong)))


def free_unknowns(pipeline: Pipeline, options: Options) -> frozenset[str]:
    """The unknowns with a constant null space, such as a pressure."""
    if pipeline.domain is None or options.method == "shooting":
        return frozenset()
    null = Algebraic(pipeline.system(options)).null
    return frozenset(null.names if null else ())


def _only_differentiated(strong: StrongForm) -> frozenset[str]:
    """The unknowns of which no equation or condition holds a value or a rate."""
    jets = jets_in(sympy.Tuple(*lowered_operator(strong)))
    return frozenset(strong.names) - {jet.unknown for jet in jets if not jet.space}


def empty_solution(pipeline: Pipeline, options: Options) -> DiscreteSolution:
    """A solution without values, which gives access to the function space."""
    return pipeline.states(options, steady_trajectory(np.zeros(0)))


def _has_weak_form(pipeline: Pipeline, options: Options) -> bool:
    with suppress(ProblemError):
        return bool(pipeline.residual(options.method))
    return False


def _nodal(pipeline: Pipeline, options: Options) -> MixedElement:
    return choose_elements(pipeline.strong, None, options, pipeline.cell(options))


def _fitted(pipeline: Pipeline) -> Shape | Mesh | None:
    """The domain, with grids that end at its jumps if no coarse uniform one does."""
    shape = pipeline.domain
    if not isinstance(shape, Shape) or not shape._sides:
        return shape
    return fitted_to(shape, breaks_in(shape, lowered_operator(pipeline.strong), pipeline))


class VerificationPlan:
    """`pipeline` is the problem as typed, with stand-ins for the open names of `typed`."""

    problem_with: Callable[[Any], Any]  # the user's problem under a recipe

    def __init__(
        self,
        pipeline: Pipeline,
        exact: Any,
        given: Mapping[str, Any],
        is_external: bool,
        typed: Pipeline | None = None,
    ) -> None:
        given = {name: value for name, value in given.items() if value is not None}
        self.pipeline, self.strong, self.is_external = pipeline, pipeline.strong, is_external
        self.executor = given.pop("executor", None)
        self.claimed_in_space, self.claimed_in_time = read_order(given.pop("order", None))
        self.norm = _one_of(given.pop("norm", "L2"), "norm", ("L2", "max"))
        self.values = _one_of(given.pop("values", "points"), "values", ("points", "averages"))
        if not is_external and (self.norm, self.values) != ("L2", "points"):
            raise ProblemError("In verify, norm and values are for another solver or a command.")
        self._wished = given.pop("within", None), given.pop("keep", None)
        self.wishes = manufacturing.read_wishes(typed or pipeline, pipeline, exact, *self._wished)
        self.lists = listed_options(given, self.strong.frame.dim)
        if self._is_one_mesh(given.get("cells")):
            self.lists.pop("cells", None)
        self._given = given | {name: values[0] for name, values in self.lists.items()}
        self.asked = pipeline.options(self._given)
        if "cells" in given:
            pipeline.mesh_sources(self.asked)
        self.exact = None if exact is None else manufacturing.read_exact(pipeline, exact)
        self.time_order = max(time_orders(self.strong).values())
        self.theta = 0.5 if self.asked.fixed_theta is None else self.asked.fixed_theta
        self.options = Options(**{name: getattr(self.asked, name) for name in _DISCRETISATION})
        self.has_weak_form = not is_external or _has_weak_form(pipeline, self.options)
        self.layout = (
            pipeline.layout(self.options) if self.has_weak_form else _nodal(pipeline, self.options)
        )
        if self.exact:
            manufacturing.check_kept(pipeline, self.wishes.keep, self.exact, self.until)
        # Other solvers, differences and the user's own counts of cells all mean uniform grids.
        if not is_external and self.options.method == "fem" and "cells" not in given:
            self.pipeline = replace(pipeline, domain=_fitted(pipeline))

    def _is_one_mesh(self, cells: Any) -> bool:
        """One count for each axis, unless they ascend in a list as those of a study would."""
        counts = list(cells) if is_sequence(cells) else []
        if not len(counts) == self.strong.frame.dim > 1 or any(map(is_sequence, counts)):
            return False
        return isinstance(cells, tuple) or counts != sorted(set(counts))

    @cached_property
    def chooser(self) -> Chooser:
        until = self.asked.until if "until" in self._given else None
        return manufacturing.chooser_of(
            self.pipeline, until, self.options.method == "fem", self.wishes
        )

    @cached_property
    def until(self) -> float:
        if self.exact is None:
            return self.chooser.until
        return self.asked.until or manufacturing.usual_until(self.pipeline)

    def adopt(self, exact: SolutionFormulas) -> None:
        """Take a manufactured problem's solution, with its time scale if we chose it."""
        if self.time_order and exact == self.chooser.general:
            self.until = self.chooser.until
        self.exact = exact
        manufacturing.check_kept(self.pipeline, self.wishes.keep, exact, self.until)

    def adopt_exported(self) -> None:
        """Take the solution of `manufacture`, with whose data a program was built."""
        if self.exact is None:
            self.adopt(dict(manufacturing.recipe_for(self.pipeline, None, *self._wished).exact))

    def polynomial(self, degrees: Mapping[str, int], time_degree: int) -> ManufacturedProblem:
        """Another solver may have no way to take the data that are kept out."""
        exact = self.chooser.in_element_space(degrees, time_degree, self.is_external)
        return ManufacturedProblem(self, exact)

    def empty(self, problem: ManufacturedProblem, level: Level) -> DiscreteSolution:
        """Like `empty_solution`, but it needs no weak form."""
        own = problem.pipeline
        nodes = own.get(space, layout=self.layout, **own.mesh_sources(self.on(level)))
        return DiscreteSolution(
            own.strong, own.numbers, nodes, steady_trajectory(np.zeros(0)), own.title
        )

    @cached_property
    def in_space(self) -> ManufacturedProblem:
        return ManufacturedProblem(self, self.exact or self.chooser.for_space())

    def in_branches(self) -> Iterator[tuple[str, ManufacturedProblem]]:
        """Beyond each switch in the unknowns."""
        for name, chooser in self.chooser.branches.items() if self.exact is None else ():
            if chooser:
                yield name, ManufacturedProblem(self, chooser.for_space())

    @cached_property
    def in_time(self) -> ManufacturedProblem:
        return self.in_space if self.exact else ManufacturedProblem(self, self.chooser.for_time())

    def on(self, level: Level | None) -> Options:
        return replace(self.options, **(level._asdict() if level else {}))

    @cached_property
    def meshes(self) -> RefinementSequence[Level]:
        domain, given = self.pipeline.domain, self._given
        assert domain is not None
        for name in self.lists.keys() & {"cells", "refine"}:
            levels = sorted(self._levels(name), key=lambda v: (v.refine, np.prod(v.cells or 1)))
            return RefinementSequence(levels, len(levels))
        multiples = manufacturing.cell_multiples(self.in_space.pipeline)
        degree = max(1, *(field.degree for field in self.layout.fields))
        meshes = Meshes(domain, multiples, degree, len(self.strong.components))
        cells = self.asked.cells if "cells" in given else None
        start = Level(cells, self.asked.refine if "refine" in given else 0)
        return meshes.sequence(start, self.time_order > 0, self.is_external)

    def cells_text(self, level: Level) -> str:
        mesh, domain = self.pipeline.mesh(self.on(level)), self.pipeline.domain
        assert mesh is not None and domain is not None
        return cells_text(level, mesh, domain)

    def _levels(self, name: str) -> set[Level]:
        runs = [self.pipeline.options(self._given | {name: value}) for value in self.lists[name]]
        is_shape = hasattr(self.pipeline.domain, "mesh")
        if name == "refine" and "cells" not in self._given and is_shape:
            return {Level(4, run.refine) for run in runs}
        return {Level(run.cells, run.refine if "refine" in self._given else 0) for run in runs}

    @property
    def coarse(self) -> Level | None:
        """The mesh of a study in time."""
        return self.meshes.levels[0] if self.pipeline.domain else None

    @cached_property
    def given_steps(self) -> list[int]:
        for name in self._given.keys() & {"steps", "dt"}:
            values = self.lists.get(name, [self._given[name]])
            runs = (self.pipeline.options(self._given | {name: value}) for value in values)
            return sorted({run.steps or ceil(self.until / (run.dt or 1) - 1e-9) for run in runs})
        return []

    def steps(self, stable: int = 1, most: int = 4096) -> RefinementSequence[int]:
        if len(self.given_steps) > 1:
            return RefinementSequence(self.given_steps, len(self.given_steps))
        first = self.given_steps[0] if self.given_steps else max(_FIRST_STEPS, stable)
        doublings = max((most // first).bit_length(), 4)
        return RefinementSequence([first * 2**k for k in range(doublings)], 4)

    def space_orders(self, is_advective: bool = False) -> dict[Key, float]:
        own = space_orders(self.strong, self.layout, self.options, is_advective)
        own = {
            key: order for key, order in own.items() if key[0] not in self.gauged or key[1] == "H1"
        }
        if self.claimed_in_space is None:
            return own
        # The claim is for the best unknown in L2; a pressure or a gradient keeps its distance.
        shift = self.claimed_in_space - max(own.values())
        return {key: order + shift for key, order in own.items() if order + shift > 0}

    def step_orders(self) -> dict[Key, float]:
        orders = step_orders(self.strong, self.claimed_in_time or time_order_of(self.theta))
        return {self.key_of(name): order for (name, _), order in orders.items()}

    def key_of(self, name: str) -> Key:
        return name, "H1" if name in self.gauged else "L2"

    @cached_property
    def gauged(self) -> frozenset[str]:
        """The unknowns that a gradient can be added to, of which only the curl is compared."""
        names = frozenset(f.name for f in self.layout.fields if f.element.piola == "covariant")
        if names and not self.is_external:
            pipeline, options = self.in_space.pipeline, self.on(self.coarse)
            state = interpolant(
                empty_solution(pipeline, options), self.in_space.exact, 0.0
            ).trajectory
            return (
                names
                if free_gauge(pipeline.system(options), list(state.states[0]), 0.0)
                else frozenset()
            )
        return frozenset()

    @cached_property
    def free(self) -> frozenset[str]:
        for level in self.meshes.levels[:3] if self.pipeline.domain else ():
            with suppress(SymfemError):
                return free_unknowns(self.in_space.pipeline, self.on(level))
        return frozenset() if self.has_weak_form else _only_differentiated(self.strong)


class ManufacturedProblem(Candidate):
    """The problem with the data that make `exact` its solution."""

    def __init__(self, plan: VerificationPlan, exact: SolutionFormulas) -> None:
        self.pipeline = manufacturing.manufactured(plan.pipeline, exact)
        sampler = manufacturing.sampler_of(self.pipeline)
        self.pipeline.require_values(list(exact.values()))
        super().__init__(sampler, exact, plan.until)
        self.refuse_if_unfit()
        self.sizes = self.typical_sizes()
        if plan.exact:
            self.sizes = dict.fromkeys(self.sizes, max(self.sizes.values()))
        self.uses_time, self.has_start = uses_time(self.pipeline), plan.time_order > 0
        self.is_damped = plan.time_order == 1 and not plan.strong.is_complex

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.sampler)

    def distances(self, samples: Samples, t: float, free: Collection[str]) -> dict[str, float]:
        """The error of each unknown, at another solver's points."""
        return {
            n: r.distance(self.values_at(n, r.points, t), n in free) for n, r in samples.items()
        }

    def values_at(self, name: str, points: np.ndarray, t: float) -> np.ndarray:
        """Of the solution, with the shape (n_points, n_components)."""
        exact = self.functions.exact
        return np.reshape(
            (exact[name] if isinstance(exact, dict) else exact)(*points.T, t), (len(points), -1)
        )

    @property
    def formulas(self) -> tuple[tuple[str, sympy.Expr], ...]:
        return tuple((name, f.xreplace(self.pipeline.numbers)) for name, f in self.exact.items())

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(f"{name} = {self.text(formula)}" for name, formula in self.exact.items())

    def text(self, formula: sympy.Expr) -> str:
        return plain_text(formula.xreplace(self.pipeline.numbers), limit=None)
