"""What the studies of one verification share: options, meshes, solutions and expected rates."""

from __future__ import annotations

import copy
from collections.abc import Mapping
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
from ..evaluation.discrete_solution import DiscreteSolution
from ..forms.operator_structure import (
    SolutionFormulas,
    all_conditions,
    lowered_operator,
    time_orders,
)
from ..language.options import is_sequence, real_number
from ..language.plain_text import plain_text
from ..language.symbols import TIME
from ..mesh.fitted import fitted_to
from ..mesh.mesh import Mesh
from ..mesh.shapes import Shape
from ..pipeline import Pipeline
from ..solvers.initial import Algebraic
from .admissibility import Candidate
from .convergence_study import Key, RefinementSequence
from .discontinuities import breaks_in
from .error_norms import sizes_of
from .manufacturing import (
    cell_multiples,
    chooser_of,
    manufactured,
    read_exact,
    site_of,
    usual_until,
)
from .orders import space_orders, step_orders, time_order_of
from .refinement_sequence import Level, Meshes, as_given, cells_text, step_ladder
from .solution_choice import Chooser

SIZE_OPTIONS = ("cells", "refine", "steps", "dt")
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
    """In space and in time."""
    if order is None:
        return None, None
    pair = list(order) if is_sequence(order) else [order]
    numbers = [real_number(value, "order") for value in pair]
    if len(pair) not in (1, 2) or min(numbers) <= 0:
        raise ProblemError(
            f"order is a positive number, or a pair of them for space and time, not {order!r}."
        )
    return numbers[0], numbers[-1]


def uses_time(pipeline: Pipeline) -> bool:
    strong = pipeline.strong
    return any(e.residual.has(TIME) for e in (*strong.equations, *all_conditions(strong)))


def free_unknowns(pipeline: Pipeline, options: Options) -> frozenset[str]:
    """Those that are fixed only up to a constant."""
    if pipeline.domain is None or options.method == "shooting":
        return frozenset()
    null = Algebraic(pipeline.system(options)).null
    return frozenset(null.names if null else ())


def blank_states(pipeline: Pipeline, options: Options) -> DiscreteSolution:
    return pipeline.states(options, steady_trajectory(np.zeros(0)))


def _fitted(pipeline: Pipeline) -> Shape | Mesh | None:
    """The domain, with grids that end at its jumps if no coarse uniform one does."""
    shape, strong = pipeline.domain, pipeline.strong
    if not isinstance(shape, Shape) or not shape._sides:
        return shape
    return fitted_to(shape, breaks_in(shape, lowered_operator(strong), strong, pipeline.numbers))


class VerificationPlan:
    """`pipeline` is the problem as typed, with a value for every coefficient."""

    def __init__(
        self, pipeline: Pipeline, exact: Any, given: Mapping[str, Any], is_outside: bool
    ) -> None:
        given = {name: value for name, value in given.items() if value is not None}
        self.pipeline, self.strong, self.is_outside = pipeline, pipeline.strong, is_outside
        self.executor = given.pop("executor", None)
        self.claimed_in_space, self.claimed_in_time = read_order(given.pop("order", None))
        self._lists = listed_options(given, self.strong.frame.dim)
        if self._is_one_mesh(given.get("cells")):
            self._lists.pop("cells", None)
        self._given = given | {name: values[0] for name, values in self._lists.items()}
        self.asked = pipeline.options(self._given)
        if "cells" in given:
            pipeline.mesh_sources(self.asked)
        self.exact = None if exact is None else read_exact(pipeline, exact)
        self.time_order = max(time_orders(self.strong).values())
        self.is_damped = self.time_order == 1 and not self.strong.is_complex
        self.theta = 0.5 if self.asked.fixed_theta is None else self.asked.fixed_theta
        self.options = Options(
            degree=self.asked.degree,
            method=self.asked.method,
            mass=self.asked.mass,
            quadrature=self.asked.quadrature,
            time_data=self.asked.time_data,
        )
        self.layout = pipeline.layout(self.options)
        # Other solvers, differences and the user's own counts of cells all mean uniform grids.
        if not is_outside and self.options.method == "fem" and "cells" not in given:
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
        return chooser_of(self.pipeline, until, may_kink=self.options.method == "fem")

    @cached_property
    def until(self) -> float:
        if self.exact is None:
            return self.chooser.until
        return self.asked.until or usual_until(self.pipeline)

    def adopt(self, exact: SolutionFormulas) -> None:
        """Take a manufactured problem's solution, with its time scale if we chose it."""
        if self.time_order and exact == self.chooser.general:
            self.until = self.chooser.until
        self.exact = exact

    def for_control(self) -> VerificationPlan:
        """For our own solver, held to the rates that are its own."""
        plan = copy.copy(self)
        plan.claimed_in_space = None
        return plan

    def made(self, exact: SolutionFormulas) -> ManufacturedProblem:
        return ManufacturedProblem(self, exact)

    @cached_property
    def in_space(self) -> ManufacturedProblem:
        return self.made(self.exact or self.chooser.for_space())

    @cached_property
    def in_time(self) -> ManufacturedProblem:
        return self.in_space if self.exact else self.made(self.chooser.for_time())

    def on(self, level: Level | None, **changes: Any) -> Options:
        return replace(self.options, **(level._asdict() if level else {}), **changes)

    @cached_property
    def meshes(self) -> RefinementSequence[Level]:
        domain, given = self.pipeline.domain, self._given
        assert domain is not None
        for name in self._lists.keys() & {"cells", "refine"}:
            return as_given(sorted(self._levels(name), key=self._fineness))
        meshes = Meshes(
            domain,
            cell_multiples(self.in_space.pipeline),
            max(field.degree for field in self.layout.fields),
            len(self.strong.components),
            self.time_order > 0,
            self.is_outside,
        )
        cells = self.asked.cells if "cells" in given else None
        return meshes.ladder(Level(cells, self.asked.refine if "refine" in given else 0))

    def cells_text(self, level: Level) -> str:
        mesh, domain = self.pipeline.mesh(self.on(level)), self.pipeline.domain
        assert mesh is not None and domain is not None
        return cells_text(level, mesh, domain)

    @property
    def has_lists(self) -> bool:
        return bool(self._lists)

    def _levels(self, name: str) -> set[Level]:
        runs = [self.pipeline.options(self._given | {name: value}) for value in self._lists[name]]
        if (
            name == "refine"
            and "cells" not in self._given
            and hasattr(self.pipeline.domain, "mesh")
        ):
            return {Level(4, run.refine) for run in runs}
        return {Level(run.cells, run.refine if "refine" in self._given else 0) for run in runs}

    def _fineness(self, level: Level) -> tuple[int, int]:
        return level.refine, int(np.prod(level.cells or 1))

    @property
    def coarse(self) -> Level | None:
        """The mesh of a study in time."""
        return self.meshes.rungs[0] if self.pipeline.domain else None

    @cached_property
    def given_steps(self) -> list[int]:
        for name in self._given.keys() & {"steps", "dt"}:
            values = self._lists.get(name, [self._given[name]])
            runs = (self.pipeline.options(self._given | {name: value}) for value in values)
            return sorted({run.steps or ceil(self.until / (run.dt or 1) - 1e-9) for run in runs})
        return []

    def steps(self, stable: int = 1, most: int = 4096) -> RefinementSequence[int]:
        if len(self.given_steps) > 1:
            return as_given(self.given_steps)
        return step_ladder(
            self.given_steps[0] if self.given_steps else max(_FIRST_STEPS, stable), most
        )

    def space_orders(self, is_advective: bool = False) -> dict[Key, float]:
        own = space_orders(self.strong, self.layout, self.options, is_advective)
        if self.claimed_in_space is None:
            return own
        # The claim is for the best unknown in L2; a pressure or a gradient keeps its distance.
        shift = self.claimed_in_space - max(own.values())
        return {key: order + shift for key, order in own.items() if order + shift > 0}

    def step_orders(self) -> dict[Key, float]:
        return step_orders(self.strong, self.claimed_in_time or time_order_of(self.theta))

    @cached_property
    def free(self) -> frozenset[str]:
        for level in self.meshes.rungs[:3] if self.pipeline.domain else ():
            with suppress(SymfemError):
                return free_unknowns(self.in_space.pipeline, self.on(level))
        return frozenset()


class ManufacturedProblem:
    """The problem with the data of one solution."""

    def __init__(self, plan: VerificationPlan, exact: SolutionFormulas) -> None:
        self.exact, self.pipeline = exact, manufactured(plan.pipeline, exact)
        self.site = site_of(self.pipeline)
        self.pipeline.require_values(list(exact.values()))
        self.candidate = Candidate(self.site, exact, plan.until)
        self.candidate.refuse_if_unfit()
        self.sizes = sizes_of(self.site, exact, plan.until)
        if plan.exact:
            self.sizes = {name: max(self.sizes.values()) for name in self.sizes}
        self.uses_time = uses_time(self.pipeline)

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(f"{name} = {self.text(formula)}" for name, formula in self.exact.items())

    def text(self, formula: sympy.Expr) -> str:
        return plain_text(formula.xreplace(self.pipeline.numbers), limit=None)
