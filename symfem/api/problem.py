"""`Problem`: it holds what the user typed and asks the pipeline for everything else."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ..base.errors import ProblemError, listing, suggestion, warn
from ..base.graph import Graph, Stage
from ..forms.presentation import presented
from ..language.places import is_plain_name
from ..language.statement import given_key, read_statement
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..mesh.triangulation import Immutable
from ..pipeline import STAGES, Manufacturing, Pipeline
from . import solving
from .given_data import check_restart, with_plain_data
from .unused_options import warn_of_unused

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..verification.functions import Functions
    from .derivation import Derivation
    from .matrices import Matrices
    from .modes import Modes
    from .report import Report
    from .solution import Solution
    from .study import Study
    from .system import System
    from .weak_form import WeakForm

Result = TypeVar("Result")


def _all_stages() -> Sequence[Stage[Any]]:
    from ..verification.error_norms import study
    from .deriving import derivation

    return (*STAGES, derivation, study)


class Problem(Immutable):
    """A differential equation with its domain, conditions and given values.

    It is immutable and can be pickled. Formulas are text or SymPy objects. Most methods take the
    shared options: `cells`, `degree`, `until`, `steps` and so on.
    """

    _arguments: dict[str, Any]
    _pipeline: Pipeline

    def __init__(
        self,
        equation: Any,
        *,
        domain: Shape | Mesh | None = None,
        unknowns: Any = "u",
        boundary: Mapping[Any, Any] | None = None,
        initial: Any = None,
        given: Mapping[Any, Any] | None = None,
        exact: Any = None,
        symmetry: str | None = None,
        title: str | None = None,
    ) -> None:
        arguments = {
            "equation": equation,
            "domain": domain,
            "unknowns": unknowns,
            "boundary": boundary,
            "initial": initial,
            "given": given,
            "exact": exact,
            "symmetry": symmetry,
            "title": title,
        }
        self._set_up(arguments, Graph(_all_stages), None, {})
        for doubt in self._pipeline.strong.doubts:
            warn("formula", doubt)

    def _set_up(
        self,
        arguments: dict[str, Any],
        graph: Graph,
        recipe: Manufacturing | None,
        defaults: Mapping[str, Any],
    ) -> None:
        domain, title = arguments["domain"], arguments["title"]
        if domain is not None and not isinstance(domain, Shape | Mesh):
            raise ProblemError(
                f"domain is a shape such as Interval(0, 1), or a Mesh, not {domain!r}."
            )
        if title is not None and not isinstance(title, str):
            raise ProblemError(f"title is text, not {title!r}.")
        groups: tuple[Any, ...] = (domain._names,) * 2 if isinstance(domain, Shape) else ()
        groups = (domain.boundaries, domain.regions) if isinstance(domain, Mesh) else groups
        try:
            dim = domain._dim if domain else 0
            plain = with_plain_data(arguments, ("rz" if arguments["symmetry"] else "xyz")[:dim])
            statement, numbers = read_statement(plain, dim, *groups)
        except RecursionError:
            raise ProblemError("A formula is nested too deeply to read.") from None
        pipeline = Pipeline(graph, statement, numbers, domain, title, recipe, dict(defaults))
        self.__dict__.update(_arguments=_detached(arguments), _pipeline=pipeline.with_bounds())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 1.0.0 read the places without the mesh, so some of its pickles are read anew."""
        self.__dict__.update(state)
        pipeline, mesh = self._pipeline, self._pipeline.domain
        names = (*mesh.boundaries, *mesh.regions) if isinstance(mesh, Mesh) else ()
        if not all(map(is_plain_name, names)):
            self._set_up(self._arguments, pipeline.graph, pipeline.recipe, pipeline.defaults)

    def _warn_unused(self, call: str, options: Mapping[str, Any], result: Result) -> Result:
        """Warn of the options that a finished call did not use, and pass on its result."""
        warn_of_unused(call, options, self._for(options))
        return result

    def _for(self, options: Mapping[str, Any]) -> Pipeline:
        return self._pipeline.for_options(options)

    def _with(self, **sources: Any) -> Problem:
        """A copy with another `recipe` or other `defaults`."""
        problem = copy.copy(self)
        problem.__dict__["_pipeline"] = replace(self._pipeline, **sources)
        return problem

    def replace(self, **changes: Any) -> Problem:
        """A changed copy that shares the cache. `given` is merged; the rest is replaced."""
        for name in changes.keys() - self._arguments.keys():
            raise ProblemError(
                f'Problem has no argument "{name}". It has '
                f"{listing(self._arguments)}.{suggestion(name, self._arguments)}"
            )
        if isinstance(changes.get("given"), Mapping):
            entries = (*(self._arguments["given"] or {}).items(), *changes["given"].items())
            by_name = {given_key(key)[0]: (key, value) for key, value in entries}
            changes["given"] = dict(by_name.values())
        recipe = self._pipeline.recipe
        if recipe:
            keeps_meaning = not changes.keys() & {"unknowns", "symmetry"}
            recipe = recipe.without(changes) if keeps_meaning else None
        problem = copy.copy(self)
        problem._set_up(self._arguments | changes, self.graph, recipe, self._pipeline.defaults)
        for doubt in problem._pipeline.strong.doubts:
            if doubt not in self._pipeline.strong.doubts:
                warn("formula", doubt)
        return problem

    @property
    def graph(self) -> Graph:
        """The pipeline: `.runs` and `.mermaid()`."""
        return self._pipeline.graph

    @property
    def exact(self) -> Any:
        """The true solution in SymPy, as a dict by name if there are several unknowns; or None."""
        strong, numbers = self._pipeline.strong, self._pipeline.numbers
        found = {name: presented(formula, strong, numbers) for name, formula in strong.exact}
        return found[strong.names[0]] if found and len(strong.shown) == 1 else found or None

    @property
    def source(self) -> dict[str, Any]:
        """Of a manufactured problem: by unknown, the data on the right side of its equation."""
        from . import verifying

        return verifying.source(self._pipeline)

    @property
    def conditions(self) -> dict[str, list[Any]]:
        """Of a manufactured problem: by place, the equations that its boundary data belong to."""
        from . import verifying

        return verifying.conditions(self._pipeline)

    @property
    def functions(self) -> Functions:
        """Of a manufactured problem: its solution and data as NumPy functions."""
        from . import verifying

        return verifying.functions(self._pipeline)

    def weak_form(self) -> WeakForm:
        """The terms of the weak form, and the Dirichlet or natural condition on each boundary."""
        from . import deriving

        return deriving.weak_form(self._for({}))

    def element_matrices(
        self, degree: Any = None, vertices: Any = None, **options: Any
    ) -> Matrices:
        """Exact matrices of one cell, by default a general one of degree 1."""
        from . import deriving

        matrices = deriving.element_matrices(self._for(options), degree, vertices, options)
        return self._warn_unused("element_matrices", options | {"degree": degree}, matrices)

    def global_matrices(self, cells: Any = None, degree: Any = None, **options: Any) -> Matrices:
        """Exact matrices over all nodes of a small mesh, by default 4 cells of degree 1."""
        from . import deriving

        matrices = deriving.global_matrices(self._for(options), cells, degree, options)
        return self._warn_unused("global_matrices", options | {"degree": degree}, matrices)

    def derive(self, **options: Any) -> Derivation:
        """The working, from the strong form to the matrices and the time scheme."""
        from . import deriving

        return self._warn_unused("derive", options, deriving.derive(self._for(options), options))

    def export(self, language: str, *, part: str | None = None, **options: Any) -> str:
        """Element routines and manufactured data, in numpy, c, cpp, fortran, matlab or julia.

        `part="data"` gives the data alone, as ufl, ngsolve, moose and openfoam always do.
        fenicsx is a whole program.
        """
        from . import exporting

        if exporting.is_data_alone(language, part):
            return exporting.export_data(self._pipeline, language, options)
        if exporting.read_language(language) == "fenicsx":
            from .fenicsx import program

            source = program(self._for(options), options)
            return self._warn_unused('export("fenicsx")', options, source)
        return self._warn_unused(
            "export", options, exporting.export(self._for(options), language, options)
        )

    def closed_form(self) -> Any:
        """The exact solution as a formula that was checked by substitution, or None."""
        from . import closed_form

        return closed_form.closed_form(self._pipeline)

    def discretize(self, **options: Any) -> System:
        """The sparse matrices and vectors, with fixed values not yet imposed."""
        return self._warn_unused(
            "discretize", options, solving.discretize(self._for(options), options)
        )

    def solve(self, **options: Any) -> Solution:
        """Solve the problem; one that depends on time needs `until`."""
        check_restart(self._arguments["initial"], self._for(options), options)
        solution = solving.solve(self._for(options), options)
        return self._warn_unused("solve", options, solution)

    def modes(
        self, count: int = 6, eigenvalue: str = "lambda", near: Any = None, **options: Any
    ) -> Modes:
        """The eigenvalues that are smallest in size, or nearest `near`, and their modes."""
        modes = solving.modes(self._for(options), count, eigenvalue, near, options)
        return self._warn_unused("modes", options, modes)

    def manufacture(self, exact: Any = None, *, within: Any = None, keep: Any = None) -> Problem:
        """The method of manufactured solutions: new data, such that `exact` solves the problem.

        By default the solution is chosen to exercise every term. It covers the ranges in `within`,
        and needs no new data in the equations and on the places that `keep` lists.
        """
        from . import verifying

        return self._with(recipe=verifying.recipe_for(self._pipeline, exact, within, keep))

    def convergence(self, exact: Any = None, norm: str = "L2", **options: Any) -> Study:
        """Errors and rates of the problem as it is, over a list of mesh or step sizes."""
        from . import verifying

        study = verifying.convergence(self._for(options), exact, norm, options)
        return self._warn_unused("convergence", options, study)

    def verify(self, exact: Any = None, solver: Any = None, **options: Any) -> Report:
        """Manufacture a solution, study space and time apart, and judge our solver or `solver`."""
        from . import verifying

        report = verifying.verify(
            self._for(options), exact, solver, options, lambda made: self._with(recipe=made)
        )
        return self._warn_unused("verify", options | {"exact": exact}, report)

    def sweep(
        self, given: Mapping[str, Any], executor: Executor | None = None, **options: Any
    ) -> list[Solution]:
        """One solution for each combination of the values; the last name varies fastest."""
        from . import sweeping

        pipelines = []

        def pipeline_with(values: dict[str, Any]) -> Pipeline:
            pipelines.append(self.replace(given=values)._for(options))
            return pipelines[-1]

        solutions = sweeping.sweep(pipeline_with, given, executor, options)
        warn_of_unused("sweep", options, *pipelines)
        return solutions

    def __repr__(self) -> str:
        equations, domain = self._pipeline.strong.equations, self._pipeline.domain
        return f"Problem({'; '.join(map(str, equations))}{f' on {domain!r}' if domain else ''})"

    def _repr_markdown_(self) -> str:
        from . import deriving

        return deriving.describe(self._pipeline)._repr_markdown_()


def _detached(value: Any) -> Any:
    """A copy of nested dicts and lists, so that the caller cannot change the problem afterwards."""
    if isinstance(value, Mapping):
        return {key: _detached(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_detached(entry) for entry in value]
    return value.tolist() if type(value).__name__ == "ndarray" else value
