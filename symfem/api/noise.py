"""`random()` in an initial condition: drawn once, at the nodes of the first mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy

from ..base.data import extended
from ..base.options import Options
from ..elements.mixed import FieldElement, MixedElement
from ..elements.moments import Discontinuous
from ..fem.boundary import BoundaryMap
from ..fem.context import AssemblyContext
from ..fem.periodic import periodic_nodes
from ..fem.sampled import SampledFunction
from ..fem.space import FunctionSpace
from ..kernels.kernel import parameter_values
from ..language.symbols import Parameter
from ..pipeline import Pipeline, kernels


def with_noise(pipeline: Pipeline, options: Options) -> Pipeline:
    """Finer meshes then start from the same function, so that its error can be estimated."""
    if not (names := pipeline.strong.noises):
        return pipeline
    random, space = np.random.default_rng(options.seed), pipeline.space(options)
    if not space.dim:
        numbers = {Parameter(name, real=True): sympy.Rational(random.random()) for name in names}
        return replace(pipeline, numbers=extended(pipeline.numbers, numbers, {}))
    element = max((field.element for field in space.fields), key=lambda own: own.degree)
    element = Discontinuous(element.cell, element.degree - 1) if element.piola else element
    space = FunctionSpace(space.mesh, MixedElement((FieldElement("noise", element),)))
    values = random.random((len(names), 1, space.size)) * space.is_value
    forms = pipeline.get(kernels)
    context = AssemblyContext(space, parameter_values(pipeline.numbers), forms.places)
    if element.is_continuous:
        classes = periodic_nodes(BoundaryMap(forms, context), space.fields[0].dofmap)
        values = values if classes is None else values[..., classes]
    data = {name: SampledFunction(name, space, 0, v) for name, v in zip(names, values, strict=True)}
    return replace(pipeline, numbers=extended(pipeline.numbers, {}, data))
