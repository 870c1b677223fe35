"""The weak form, the exact matrices and the derivation of a problem.

This module is imported just to list the graph's stages, so the printers are imported late.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import pipeline as stages
from ..base.errors import ProblemError
from ..base.graph import Choice, stage
from ..base.options import Options
from ..elements.mixed import MixedElement
from ..forms.element_choice import require_cells_alone
from ..forms.form import Form
from ..language.options import read_options
from ..language.strong_form import StrongForm
from ..mesh.mesh import Mesh
from ..mesh.shape import Shape
from ..pipeline import Manufacturing, Numbers, Pipeline

if TYPE_CHECKING:
    from ..forms import weak_form as symbolic
    from ..output.derivation.page import Subject
    from ..output.document import Document
    from .derivation import Derivation, Displayed
    from .matrices import Matrices
    from .weak_form import WeakForm

_DEFAULT_CELLS = 4
_METHODS = ("fem", "fd", "shooting")


def _by_method(*inputs: Any) -> Choice:
    return Choice(inputs, lambda sources: _METHODS.index(sources["method"]))


@stage(
    stages.posed,
    _by_method(stages.weak_form, "method", "method"),
    _by_method(stages.element, stages.element, "method"),
    *("mixed", "choices", "numbers", "domain", "title", "recipe"),
)
def derivation(
    strong: StrongForm,
    weak: symbolic.WeakFormulation,
    residual: Form,
    mixed: MixedElement,
    options: Options,
    numbers: Numbers,
    domain: Shape | Mesh | None,
    title: str | None,
    recipe: Manufacturing | None,
) -> Document:
    """Only elements have a `weak` form, and shooting has no `residual` either."""
    from ..output.derivation.page import ElementPlan, Plan
    from ..output.derivation.record import derivation_document
    from ..verification.orders import space_orders
    from .exact_assembly import Posed
    from .worked_example import worked_example

    subject = _subject(strong, numbers, domain, title, recipe)
    if options.method != "fem":
        plan = Plan(subject, residual, options) if options.method == "fd" else None
        return derivation_document(subject, plan)
    example = worked_example(Posed(strong, residual, dict(numbers), mixed, domain), options)
    orders = space_orders(strong, mixed, options) if strong.frame.dim else {}
    plan = ElementPlan(subject, residual, options, weak, mixed, orders, example)
    return derivation_document(subject, plan)


def derive(pipeline: Pipeline, options: dict[str, Any]) -> Derivation:
    from .derivation import Derivation

    read = pipeline.options(options)
    # The mesh and the length of the steps do not show in a derivation, so they do not repeat it.
    shown = ("method", "mass", "quadrature", "time_data", "scheme")
    choices = Options(theta=read.fixed_theta, **{name: getattr(read, name) for name in shown})
    mixed = pipeline.layout(read)
    if read.method == "fd":
        pipeline.residual("fd")  # refuses a jump that the given numbers make
    return Derivation(pipeline.get(derivation, method=read.method, mixed=mixed, choices=choices))


def weak_form(pipeline: Pipeline) -> WeakForm:
    from .weak_form import WeakForm

    return WeakForm(_subject_of(pipeline), pipeline.weak)


def element_matrices(
    pipeline: Pipeline, degree: Any, vertices: Any, options: dict[str, Any]
) -> Matrices:
    from .exact_matrices import on_one_cell

    require_cells_alone(pipeline.strong, pipeline.residual(), "Exact matrices")
    return on_one_cell(pipeline, _matrix_options(options, degree=degree), vertices)


def global_matrices(
    pipeline: Pipeline, cells: Any, degree: Any, options: dict[str, Any]
) -> Matrices:
    from .exact_matrices import on_mesh

    require_cells_alone(pipeline.strong, pipeline.residual(), "Exact matrices")
    if cells is None and isinstance(pipeline.domain, Shape):
        cells = _DEFAULT_CELLS
    return on_mesh(pipeline, _matrix_options(options, degree=degree, cells=cells))


def _matrix_options(options: dict[str, Any], **named: Any) -> Options:
    """A problem file's options for solving are left out: the defaults here are fixed."""
    read = read_options({**options, **named})
    if read.method != "fem":
        raise ProblemError(
            f'Exact matrices are those of finite elements, not of method="{read.method}".'
        )
    return read


def describe(pipeline: Pipeline) -> Displayed:
    """The problem alone, as it was posed."""
    from ..output.derivation.record import problem_document
    from .derivation import Displayed

    return Displayed(problem_document(_subject_of(pipeline)))


def _subject_of(pipeline: Pipeline) -> Subject:
    numbers = tuple(pipeline.numbers.items())
    return _subject(pipeline.strong, numbers, pipeline.domain, pipeline.title, pipeline.recipe)


def _subject(
    strong: StrongForm,
    numbers: Numbers,
    domain: Shape | Mesh | None,
    title: str | None,
    recipe: Manufacturing | None,
) -> Subject:
    from ..output.derivation.domain import domain_of
    from ..output.derivation.page import Subject

    is_manufactured = recipe is not None and "equation" in recipe.parts
    return Subject(strong, dict(numbers), domain_of(domain), title, is_manufactured)
