"""The one assembler: any form, on cells, facets or a point, in any dimension.

On a straight-sided cell an element matrix is `G @ A0`. A0 is a reference tensor, and G holds the
cell's geometry and coefficients, so that one matrix product serves a whole block of cells.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import ProblemError
from ..kernels.forms import Entry, Form
from ..mesh.locate import locate
from .patches import Patch
from .quadrature import Rule, default_degree
from .samples import RuleSample, Setting, State
from .space import Component, Field
from .tables import reference_tensor

# The entries of one pair of components, by orders of derivative and then by coefficient.
_Terms = dict[tuple[int, int], dict[int, list[tuple[int, ...]]]]


class Assembler:
    """Assembles one form. `quadrature` of None picks the default rule."""

    def __init__(
        self,
        form: Form,
        setting: Setting,
        patches: list[Patch],
        quadrature: int | str | None,
        lumped: bool = False,
    ) -> None:
        self.form, self.setting, self.patches, self.lumped = form, setting, patches, lumped
        self.is_matrix = form.entries[0].trial is not None
        self.degree = self._default_degree() if quadrature is None else quadrature
        self.terms = self._grouped(form.entries)
        self._kept: dict[Patch, list[tuple[slice, RuleSample]]] = {}

    def __call__(self, state: State, t: float) -> Any:
        size = self.setting.space.size
        if self.form.location is not None:
            parts = self._at_point(state, t)
        else:
            parts = [
                part
                for patch in self.patches
                for part in self._over(patch, self._blocks(patch), state, t)
            ]
        return (
            reduce(add, parts)
            if parts
            else csr_array((size, size))
            if self.is_matrix
            else np.zeros(size)
        )

    def _default_degree(self) -> int:
        space = self.setting.space
        degrees = self.form.kernel.degree(space.degrees, self.setting.parameters)
        needed: list[int | None] = []
        for test, trial, output in self.form.entries:
            sides = (
                max(space.degrees[s.component] - len(s.axes), 0)
                for s in (test, trial)
                if s is not None
            )
            needed.append(None if (own := degrees[output]) is None else own + sum(sides))
        return default_degree(needed, max(space.degrees), space.dim, len(space.mesh.cells))

    def _grouped(self, entries: Iterable[Entry]) -> dict[tuple[Component, Component], _Terms]:
        components = self.setting.space.components
        groups: dict[tuple[Component, Component], _Terms] = defaultdict(
            lambda: defaultdict(lambda: defaultdict(list))
        )
        for test, trial, output in entries:
            other = test._replace(axes=()) if trial is None else trial
            pair = components[test.component], components[other.component]
            groups[pair][len(test.axes), len(other.axes)][output].append(test.axes + other.axes)
        return groups

    def _blocks(self, patch: Patch) -> Iterable[tuple[slice, RuleSample]]:
        """Geometry is kept only for forms that will be assembled again."""
        if not self.form.varies:
            return patch.blocks(patch.rule(self.degree))
        if patch not in self._kept:
            self._kept[patch] = list(patch.blocks(patch.rule(self.degree)))
        return self._kept[patch]

    def _at_point(self, state: State, t: float) -> list[Any]:
        assert self.form.location is not None
        point = np.array([self.form.location(self.setting.at(np.zeros(0), t))], float)
        try:
            cells, reference = locate(self.setting.space.mesh, point)
        except ProblemError as error:
            raise ProblemError(f"A point source lies outside the domain. {error}") from None
        sample = RuleSample(self.setting, cells, Rule(reference, np.ones(1)))
        sample.measure = np.ones(1)
        return self._over(Patch(self.setting, cells), [(slice(None), sample)], state, t)

    def _over(
        self, patch: Patch, blocks: Iterable[tuple[slice, RuleSample]], state: State, t: float
    ) -> list[Any]:
        # Axes: cell, test function, its component, trial function, its component.
        local: dict[tuple[Field, Field], np.ndarray] = {}
        for block, sample in blocks:
            values = sample.values(self.form.kernel, state, t)
            for (test, trial), terms in self.terms.items():
                fields = test.field, trial.field
                if fields not in local:
                    shape = [
                        n for f in fields for n in (len(f.nodes.element.nodes), f.layout.count)
                    ]
                    shape[2:] = shape[2:] if self.is_matrix else [1, 1]
                    local[fields] = np.zeros((patch.count, *shape), np.result_type(float, *values))
                target = local[fields][
                    block, :, test.index, :, trial.index if self.is_matrix else 0
                ]
                self._element_tensors(sample, test.field, trial.field, terms, values, target)
        return [self._scattered(patch, *fields, tensors) for fields, tensors in local.items()]

    def _element_tensors(
        self,
        sample: RuleSample,
        test: Field,
        trial: Field,
        terms: _Terms,
        values: list[Any],
        out: np.ndarray,
    ) -> None:
        tests, trials = test.nodes.element, trial.nodes.element
        geometry, reference = [], []
        for orders, by_output in terms.items():
            lumped = self.lumped and orders == (0, 0) and tests == trials
            tensor = reference_tensor(
                (tests, orders[0]),
                (trials, orders[1]) if self.is_matrix else None,
                sample.rule,
                lumped,
            )
            constant, varying = [], []
            for output, every_axes in by_output.items():
                chain = (
                    reduce(add, map(sample.chain, every_axes)) if any(orders) else np.ones((1, 1))
                )
                if np.ndim(values[output]) < 2:
                    constant.append(chain * (values[output] * sample.measure))
                else:
                    varying.append(
                        chain[:, None] * (tensor.moments @ values[output] * sample.measure)
                    )
            for parts, matrix in ((constant, tensor.whole), (varying, tensor.by_moment)):
                if parts:
                    geometry.append(reduce(add, parts).reshape(len(matrix), -1))
                    reference.append(matrix)
        product = _joined(geometry).T, _joined(reference)
        if out.flags.c_contiguous:
            np.matmul(*product, out=out.reshape(len(out), -1))
        else:
            out[...] = np.matmul(*product).reshape(out.shape)
        if tests.is_hermite:
            out *= sample.basis_scale(tests).T[:, :, None]
        if trials.is_hermite and self.is_matrix:
            out *= sample.basis_scale(trials).T[:, None, :]

    def _scattered(self, patch: Patch, test: Field, trial: Field, tensors: np.ndarray) -> Any:
        scatter, rows = patch.scatter(test, trial), tensors.shape[1] * tensors.shape[2]
        if self.is_matrix:
            return scatter.matrix(tensors.reshape(patch.count, rows, -1))
        return scatter.vector(tensors.reshape(patch.count, rows))


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
