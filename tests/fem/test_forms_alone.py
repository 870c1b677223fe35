"""The core without a typed problem: a form from its integrals, and a function between spaces."""

import numpy as np
import pytest
import sympy

import symfem as sf
from symfem.elements.cell import simplex
from symfem.elements.families import Lagrange
from symfem.elements.mixed import FieldElement, MixedElement
from symfem.fem.context import AssemblyContext
from symfem.fem.discrete_problem import Discretisation
from symfem.fem.function import DiscreteFunction
from symfem.fem.space import FunctionSpace
from symfem.fem.system import AssembledSystem
from symfem.forms.form import Form, Integral, Measure
from symfem.kernels.forms import CompiledForm, CompiledPlaces
from symfem.language.symbols import Frame, Jet
from symfem.solvers.steady import solve_steady


def context_on(mesh, degree):
    field = FieldElement("u", Lagrange(simplex(mesh.points.shape[1]), degree), 1, False)
    return AssemblyContext(FunctionSpace(mesh, MixedElement((field,))), {}, CompiledPlaces({}, ()))


def test_a_form_needs_no_strong_form():
    """The best approximation of x² in the H1 norm is x² itself."""
    frame, u = Frame(1), Jet("u", None, True)
    (x,), slope = frame.coordinates, u.with_derivatives("x")
    terms = ((u, u - x**2), (slope, slope - sympy.diff(x**2, x)))
    form = CompiledForm(Form(frame, (u,), (Integral(Measure("cells"), terms),)))
    context = context_on(sf.Interval(0, 1).mesh(3), 2)
    system = AssembledSystem(form, context, Discretisation("fem", False, None))
    assert solve_steady(system, []).values == pytest.approx(context.space.points[:, 0] ** 2)


@pytest.mark.parametrize("degree", [2, 3])
def test_a_function_is_carried_to_another_space(degree):
    def polynomial(points):
        return points[:, 0] ** 2 - 3 * points.prod(axis=1)

    square = sf.Rectangle((0, 1), (0, 2))
    here, there = context_on(square.mesh(3), 2), context_on(square.mesh(4), degree).space
    function = DiscreteFunction(here, [polynomial(here.space.points)])
    assert np.allclose(function.interpolate(0, there.components[0]), polynomial(there.points))
