"""The one assembler: any form, on cells, facets or a point, in any dimension."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from itertools import chain, starmap
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..errors import ProblemError
from ..kernels.forms import Form
from ..kernels.kernel import Lookup
from ..mesh.locate import locate
from .couplings import Coupling, couplings_of, is_symmetric
from .dense import joined
from .patches import Patch
from .quadrature import Rule, default_degree
from .samples import RuleSample, Setting, State
from .space import Component

# From this many entries of element matrices on, it pays to compute half and mirror them.
_MIRRORED_ENTRIES = 200_000


class _Evaluated(NamedTuple):
    """Blocks of cells with the kernel's values there, each computed when it is reached."""

    blocks: Iterator[tuple[RuleSample, list[Any]]]
    dtype: np.dtype


class _Share(NamedTuple):
    """The entries of one coupling's element matrix that are computed."""

    coupling: Coupling
    chosen: np.ndarray | slice
    diagonal: slice | None  # those that are summed apart, if the matrix is mirrored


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
        self.form, self.setting, self.patches = form, setting, patches
        self.is_matrix = form.entries[0].trial is not None
        self.degree = self._default_degree() if quadrature is None else quadrature
        self._couplings = couplings_of(form.entries, setting.space.components, lumped)
        self._kept: dict[Patch, list[RuleSample]] = {}

    def __call__(self, state: State, t: float) -> Any:
        size, over = self.setting.space.size, self._matrix if self.is_matrix else self._vector
        parts = [
            over(patch, self._evaluated(samples, state, t)) for patch, samples in self._places(t)
        ]
        if parts:
            return reduce(add, parts)
        return csr_array((size, size)) if self.is_matrix else np.zeros(size)

    def lookups(self, state: State, t: float) -> Iterator[Lookup]:
        """What the kernel is evaluated on, block by block."""
        return (sample.lookup(state, t) for _, samples in self._places(t) for sample in samples)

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

    def _places(self, t: float) -> list[tuple[Patch, Iterable[RuleSample]]]:
        if self.form.location is not None:
            return [self._point(t)]
        return [(patch, self._samples(patch)) for patch in self.patches if patch.count]

    def _samples(self, patch: Patch) -> Iterable[RuleSample]:
        """Geometry is kept only for forms that will be assembled again."""
        if patch in self._kept:
            return self._kept[patch]
        samples = (
            sample for _, sample in patch.blocks(patch.rule(self.degree), self._entries_per_cell)
        )
        return self._kept.setdefault(patch, list(samples)) if self.form.varies else samples

    def _point(self, t: float) -> tuple[Patch, list[RuleSample]]:
        assert self.form.location is not None
        point = np.array([self.form.location(self.setting.at(np.zeros(0), t))], float)
        try:
            cells, reference = locate(self.setting.space.mesh, point)
        except ProblemError as error:
            raise ProblemError(f"A point source lies outside the domain. {error}") from None
        sample = RuleSample(self.setting, cells, Rule(reference, np.ones(1)))
        sample.measure = np.ones(1)
        return Patch(self.setting, cells), [sample]

    def _evaluated(self, samples: Iterable[RuleSample], state: State, t: float) -> _Evaluated:
        blocks = ((sample, sample.values(self.form.kernel, state, t)) for sample in samples)
        first = next(blocks)
        return _Evaluated(chain([first], blocks), np.result_type(float, *first[1]))

    def _vector(self, patch: Patch, evaluated: _Evaluated) -> np.ndarray:
        total = np.zeros(self.setting.space.size, evaluated.dtype)
        for sample, values in evaluated.blocks:
            for coupling in self._couplings:
                sample.add_to(total, coupling.test, coupling.tensors(sample, values).entries())
        return total

    def _matrix(self, patch: Patch, evaluated: _Evaluated) -> csr_array:
        shares, pairs = self._layout
        diagonal = np.zeros(self.setting.space.size, evaluated.dtype)

        def entries(sample: RuleSample, values: list[Any]) -> np.ndarray:
            parts = []
            for coupling, chosen, on_diagonal in shares:
                tensors = coupling.tensors(sample, values)
                parts.append(tensors.entries(chosen))
                if on_diagonal:
                    sample.add_to(diagonal, coupling.test, tensors.entries(on_diagonal))
            return joined(parts).astype(evaluated.dtype, casting="safe", copy=False)

        scatter, blocks = patch.scatter(pairs), starmap(entries, evaluated.blocks)
        return scatter.mirrored(blocks, diagonal) if self._is_mirrored else scatter.matrix(blocks)

    @property
    def _entries_per_cell(self) -> int:
        return self._layout[1].shape[1] if self.is_matrix else 1

    @cached_property
    def _is_mirrored(self) -> bool:
        each = len(self.setting.space.fields[0].nodes.columns) ** 2 * len(self._couplings)
        is_large = each * sum(patch.count for patch in self.patches) >= _MIRRORED_ENTRIES
        return is_large and self.form.location is None and is_symmetric(self.form.entries)

    @cached_property
    def _layout(self) -> tuple[list[_Share], np.ndarray]:
        """What is computed for a cell, and each entry's row and column among its unknowns."""
        shares, pairs = [], []
        for coupling in self._couplings:
            assert coupling.trial is not None
            tests, trials = self._in_cell(coupling.test), self._in_cell(coupling.trial)
            if self._is_mirrored and tests[0] > trials[0]:
                continue
            own = np.array(np.meshgrid(tests, trials, indexing="ij")).reshape(2, -1)
            is_halved = self._is_mirrored and tests[0] == trials[0]
            chosen = np.flatnonzero(own[0] < own[1]) if is_halved else slice(None)
            pairs.append(own[:, chosen])
            diagonal = slice(None, None, len(tests) + 1) if is_halved else None
            shares.append(_Share(coupling, chosen, diagonal))
        return shares, np.hstack(pairs)

    def _in_cell(self, component: Component) -> np.ndarray:
        """Which rows of `Patch.dofs` belong to a component."""
        fields, field = self.setting.space.fields, component.field
        before = sum(len(f.nodes.columns) * f.layout.count for f in fields[: fields.index(field)])
        return before + component.index + field.layout.count * np.arange(len(field.nodes.columns))
