"""`export("fenicsx")`: what a program needs to know of a problem, and what it cannot have."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, Literal

import numpy as np
import sympy

from ..base.errors import listing
from ..base.options import Options
from ..elements.families import Lagrange
from ..evaluation.guess import read_guess
from ..fem.assembler import Assembler
from ..fem.diagnostics import check_before
from ..fem.nullspace import tolerated_imbalance
from ..fem.starts import interpolated_start, starts
from ..fem.system import AssembledSystem
from ..forms.conditions import initial_values, require_start_at
from ..forms.element_choice import require_cells_alone
from ..forms.form import weak_residual
from ..language.operators import Delta
from ..language.symbols import Jet
from ..mesh.shape import Shape
from ..output.export.describing import statement
from ..output.export.fenicsx.sections import ProgramWriter
from ..output.export.fenicsx.subject import FenicsxSubject, ThetaSteps, refusal
from ..pipeline import Pipeline, start
from ..solvers.initial import Algebraic
from ..solvers.transient import step_length, stops_of


def program(pipeline: Pipeline, options: Mapping[str, Any]) -> str:
    chosen = pipeline.options(options)
    _require_supported(pipeline, chosen)
    pipeline.check_elements(chosen)
    is_manufactured = pipeline.recipe is not None and "equation" in pipeline.recipe.parts
    header = [*statement(pipeline.strong, pipeline.title, is_manufactured)][1:]
    system = pipeline.system(chosen)
    if system.forms.uses_time:
        pipeline = pipeline.on_clock(chosen.clock)
        system = pipeline.system(chosen)
    steps = _steps(system, chosen) if system.forms.uses_time else None
    first = _start(pipeline, system, chosen)
    solver, is_negative = _solver(system)
    subject = FenicsxSubject(
        header=tuple(line.replace(" at t = 0", " at the start") for line in header),
        weak=pipeline.weak,
        numbers=pipeline.numbers,
        system=system,
        grid=_grid(pipeline, system, chosen),
        quadrature=_quadrature(system, chosen),
        start=first,
        levels=_levels(system),
        imbalance=tolerated_imbalance(system),
        solver=solver,
        is_negative=is_negative,
        steps=steps,
    )
    return ProgramWriter(subject).source()


def _require_supported(pipeline: Pipeline, options: Options) -> None:
    strong = pipeline.strong
    if options.method != "fem":
        raise refusal(f'method="{options.method}"', 'Use method="fem".')
    if not strong.frame.dim or pipeline.domain is None:
        raise refusal("a problem with no domain")
    require_cells_alone(strong, pipeline.residual(), "A FEniCSx program")
    for what in _unsupported(pipeline, options):
        raise refusal(what)


def _unsupported(pipeline: Pipeline, options: Options) -> Iterator[str]:
    strong, residual = pipeline.strong, pipeline.residual()
    for field in pipeline.layout(options).fields:
        if field.element.family != Lagrange.family:
            yield f"{field.element.family} elements, as {field.name} has"
        if field.rank == 2:
            yield f"an unknown that is a matrix, as {field.name} is"
    if strong.is_complex:
        yield "complex numbers"
    if strong.noises:
        yield "random()"
    for definition in strong.given:
        if definition.data and definition.name in strong.used_given:
            yield f"a table, field, solution or Python function, as {definition.name} is"
    for bc in residual.bcs:
        if bc.entry.periodic:
            yield f'periodic sides, as "{bc.place}" are'
        if bc.linear:
            yield f"{bc.linear[0].typed[0]}, which ties values together"
    if any(formula.has(Delta) for formula in strong.formulas()):
        yield "a point source"
    if residual.integrals != weak_residual(pipeline.weak).integrals:
        yield "terms on facets beyond those of the boundary conditions"
    if options.mass == "lumped" and residual.time_order:
        yield 'mass="lumped"'
    if isinstance(options.quadrature, str):
        yield f'quadrature="{options.quadrature}"'


def _grid(pipeline: Pipeline, system: AssembledSystem, options: Options) -> Shape | None:
    """Refined tetrahedra are not cut as those of a finer grid are."""
    shape, cell = pipeline.domain, system.space.mesh._cell
    is_regular = not (options.refine and cell.is_simplex and cell.dim == 3)
    return shape if isinstance(shape, Shape) and shape._sides and is_regular else None


def _quadrature(system: AssembledSystem, options: Options) -> int:
    """One degree for all terms: the highest that symfem takes for any."""
    parts = (system.data, system.nonlinear, *system.linear, *system.jacobians)
    terms = [term for part in parts for term in part.terms if isinstance(term.assemble, Assembler)]
    degree = max(int(term.assemble.degree) for term in terms)  # type: ignore[union-attr]
    if isinstance(options.quadrature, int) and degree > options.quadrature:
        raise refusal(
            f"quadrature={options.quadrature} beside a mass that takes {degree}",
            "It has one rule for all terms.",
        )
    mesh = system.space.mesh
    is_raised = mesh._is_mapped is not None and options.quadrature is None
    return degree + is_raised * (mesh._degree + 1)


def _steps(system: AssembledSystem, options: Options) -> ThetaSteps:
    elapsed, theta = options.elapsed(), options.fixed_theta
    stops = stops_of(system, elapsed)
    if theta is None:
        what = f'scheme="{options.scheme}"' if options.scheme else "adaptive steps"
        raise refusal(what, "It takes theta steps: give steps or dt.")
    if options.stop is not None:
        raise refusal("stop")
    algebraic, rates = Algebraic(system), system.orders[1]
    masks = algebraic.rows, algebraic.constraint_rows, algebraic.multipliers, algebraic.columns
    rows, constraints, multipliers, columns = (_unknowns_in(system, mask) for mask in masks)
    if system.time_order == 2 and (rows or (rates[system.constraints.free] < 2).any()):
        raise refusal("equations of second order in time beside ones of a lower order")
    if system.time_order == 2 and theta == 0:
        raise refusal("theta=0 in second order in time")
    if (unpaired := {*rows} - {*constraints}) != {*columns} - {*multipliers}:
        raise refusal(
            f"an equation with no time derivative in the place of {listing(unpaired or rows)}",
            "List the equations so that each holds the time derivative of its own unknown.",
        )
    until, dt = elapsed.until or stops[-1], step_length(elapsed, stops)
    is_sampled = options.time_data == "sampled"
    return ThetaSteps(
        options.clock, until, dt, elapsed.times, theta, is_sampled, rows, constraints, multipliers
    )


def _unknowns_in(system: AssembledSystem, mask: np.ndarray) -> tuple[str, ...]:
    """Those that a mask over the free degrees of freedom covers. It must not cover a part."""
    is_free = np.zeros(system.size, bool)
    is_free[system.constraints.free] = True
    found = [field for field in system.space.fields if mask[field.span].any()]
    for field in (f for f in found if (mask != is_free)[f.span].any()):
        raise refusal(f"a time derivative for only some nodes or components of {field.name}")
    return tuple(field.name for field in found)


def _start(pipeline: Pipeline, system: AssembledSystem, options: Options) -> dict[Jet, sympy.Expr]:
    strong, guess = pipeline.strong, None
    if not system.is_linear:
        guess = read_guess(getattr(options.guess, "_states", options.guess), strong)
    if guess and guess.earlier:
        raise refusal("a solution as its guess", "Give a formula.")
    guessed = {strong.components[k]: value for k, value in guess.formulas} if guess else {}
    if not system.forms.uses_time:
        check_before(system, (system.zeros(),))
        return guessed or ({} if system.is_linear else _ambient(system))
    pipeline.require_values([term for condition in strong.initial for term in condition.terms])
    require_start_at(strong, pipeline.numbers)
    check_before(system, [*interpolated_start(system, pipeline.get(start), {}), system.zeros()])
    return guessed | initial_values(strong)


def _ambient(system: AssembledSystem) -> dict[Jet, sympy.Expr]:
    """The level at which Robin conditions give no flux, since radiation is singular at 0."""
    if not any(term.form.measure == "boundary" for term in system.nonlinear.terms):
        return {}
    first, second = islice(starts(system, {}), 2)
    pairs = zip(system.forms.residual.components, system.space.components, strict=True)
    return {
        jet: sympy.Float(f"{second[part.span][0]:.6g}")
        for jet, part in pairs
        if not np.ptp(second[part.span]) and (first != second)[part.span].all()
    }


def _levels(system: AssembledSystem) -> tuple[str, ...]:
    """The scalars that are known only up to a constant. A body that is free to move is refused."""
    is_plain = system.is_linear and not system.forms.uses_time
    matrix = system.constraints.reduce(system.matrix(0, (), 0.0)) if is_plain else None
    if system.forms.uses_time and not Algebraic(system).exists:
        return ()
    null = system.null_space(matrix)
    count = null.vectors.shape[1] if null else 0
    if matrix is not None and system.space.mesh._topology.pieces.max():
        by_piece = system.null_space(matrix, by_piece=True)
        if by_piece and by_piece.vectors.shape[1] > count:
            raise refusal(f"a mesh in pieces, where nothing fixes {listing(by_piece.names)} on one")
    if null and count != len(null.names):
        raise refusal(f"a level that {listing(null.names)} share, and that nothing fixes")
    return null.names if null else ()


def _solver(system: AssembledSystem) -> tuple[Literal["lu", "cg", "gmres"], bool]:
    """The method for a large mesh, and whether the diffusion has a negative sign in the matrix.

    Multigrid needs a flux in every equation, and no reaction that makes the matrix indefinite.
    """
    components = system.space.components
    if len({slot.component for slot in system.forms.with_flux}) < len(components):
        return "lu", False
    if not system.is_linear or system.space.fields[1:] or not system.is_constant(0):
        return "gmres", False
    matrix = system.matrix(0, (), 0.0)
    is_negative = bool((matrix.diagonal() < 0).all())
    if not system.time_order:
        reactions = [matrix[part.span, part.span].sum() for part in components]
        if min(-r if is_negative else r for r in reactions) < -1e-14 * abs(matrix.data).sum():
            return "lu", False
    return "cg" if system.has_symmetric_matrices else "gmres", is_negative
