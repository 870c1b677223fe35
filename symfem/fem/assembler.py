"""The one assembler: any form, on cells, facets or a point, in any dimension."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from itertools import chain, starmap
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import joined
from ..base.errors import ProblemError
from ..base.trajectory import State
from ..base.work import spend
from ..elements.gauss import QuadratureRule
from ..elements.quadrature import default_degree
from ..kernels.forms import CompiledIntegral
from ..kernels.kernel import Lookup
from .cell_values import QuadratureValues
from .context import AssemblyContext
from .couplings import Coupling, couplings_of, is_symmetric
from .integration_domain import IntegrationDomain
from .space import SubspaceComponent

# From this many entries of element matrices on, it pays to compute half and mirror them.
_MIRRORED_ENTRIES = 200_000


class _Evaluated(NamedTuple):
    """Blocks of cells with the kernel's values there, each computed when it is reached."""

    blocks: Iterator[tuple[QuadratureValues, list[Any]]]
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
        form: CompiledIntegral,
        context: AssemblyContext,
        domains: list[IntegrationDomain],
        quadrature: int | str | None,
        lumped: bool = False,
    ) -> None:
        self.form, self.context, self.domains = form, context, domains
        self.is_matrix = form.entries[0].trial is not None
        self.degree = self._default_degree() if quadrature is None else quadrature
        self._is_chosen = quadrature is not None
        self._couplings = couplings_of(form.entries, context.space.components, lumped)
        self._kept: dict[IntegrationDomain, list[QuadratureValues]] = {}

    def over(self, domains: list[IntegrationDomain]) -> Assembler:
        """With the same rule."""
        return Assembler(self.form, self.context, domains, self.degree if self._is_chosen else None)

    def __call__(self, state: State, t: float) -> Any:
        if self.form.varies:  # the rest is assembled once, by whoever comes first
            spend(100, self._work)
        size, over = self.context.space.size, self._matrix if self.is_matrix else self._vector
        parts = [
            over(domain, self._evaluated(samples, state, t)) for domain, samples in self._places(t)
        ]
        if parts:
            return reduce(add, parts)
        return csr_array((size, size)) if self.is_matrix else np.zeros(size)

    @cached_property
    def _work(self) -> int:
        each = 8 * (len(self.form.kernel.formulas) + 2)
        points = (d.count * len(d.rule(self.degree).weights) for d in self.domains)
        return each * sum(points) + 20 * self._entries_per_cell * sum(d.count for d in self.domains)

    def lookups(self, state: State, t: float) -> Iterator[Lookup]:
        """What the kernel is evaluated on, block by block."""
        return (sample.lookup(state, t) for _, samples in self._places(t) for sample in samples)

    def _default_degree(self) -> int:
        space = self.context.space
        degrees = {field.name: field.element.degree for field in space.fields}
        needed = self.form.integrand_degrees(degrees, self.context.parameters, space.mesh._cell)
        return default_degree(needed, max(space.degrees), space.dim, len(space.mesh.cells))

    def _places(self, t: float) -> list[tuple[IntegrationDomain, Iterable[QuadratureValues]]]:
        if self.form.location is not None or self.form.measure == "value":
            return [self._point(t)]
        return [(domain, self._samples(domain)) for domain in self.domains if domain.count]

    def _samples(self, domain: IntegrationDomain) -> Iterable[QuadratureValues]:
        """Geometry is kept only for forms that will be assembled again."""
        if domain in self._kept:
            return self._kept[domain]
        samples = domain.blocks(self.degree, self._entries_per_cell, self._is_chosen)
        return self._kept.setdefault(domain, list(samples)) if self.form.varies else samples

    def _point(self, t: float) -> tuple[IntegrationDomain, list[QuadratureValues]]:
        mesh, location = self.context.space.mesh, self.form.location
        cells, reference = np.zeros(1, int), mesh._cell.centre[None]
        try:
            if location:
                point = np.array([location(self.context.at(t=t))], float)
                cells, reference = self.context.locate(point, self.form.slot)
        except ProblemError as error:
            what = "A point source lies" if self.form.measure == "point" else "A value is taken"
            raise ProblemError(f"{what} outside the domain. {error}") from None
        sample = QuadratureValues(self.context, cells, QuadratureRule(reference, np.ones(1)))
        sample.measure = np.ones(1)
        return IntegrationDomain(self.context, cells), [sample]

    def _evaluated(self, samples: Iterable[QuadratureValues], state: State, t: float) -> _Evaluated:
        blocks = ((sample, sample.values(self.form.kernel, state, t)) for sample in samples)
        first = next(blocks)
        return _Evaluated(chain([first], blocks), np.result_type(float, *first[1]))

    def _vector(self, domain: IntegrationDomain, evaluated: _Evaluated) -> np.ndarray:
        total = np.zeros(self.context.space.size, evaluated.dtype)
        for sample, values in evaluated.blocks:
            for coupling in self._couplings:
                sample.add_to(total, coupling.test, coupling.tensors(sample, values).entries())
        return total

    def _matrix(self, domain: IntegrationDomain, evaluated: _Evaluated) -> csr_array:
        shares, pairs = self._layout
        diagonal = np.zeros(self.context.space.size, evaluated.dtype)

        def entries(sample: QuadratureValues, values: list[Any]) -> np.ndarray:
            parts = []
            for coupling, chosen, on_diagonal in shares:
                tensors = coupling.tensors(sample, values)
                parts.append(tensors.entries(chosen))
                if on_diagonal:
                    sample.add_to(diagonal, coupling.test, tensors.entries(on_diagonal))
            return joined(parts).astype(evaluated.dtype, casting="safe", copy=False)

        scatter, blocks = domain.scatter(pairs), starmap(entries, evaluated.blocks)
        return scatter.mirrored(blocks, diagonal) if self._is_mirrored else scatter.matrix(blocks)

    @property
    def _entries_per_cell(self) -> int:
        return self._layout[1].shape[1] if self.is_matrix else 1

    @cached_property
    def _is_mirrored(self) -> bool:
        each = self.context.space.fields[0].element.size ** 2 * len(self._couplings)
        is_large = each * sum(domain.count for domain in self.domains) >= _MIRRORED_ENTRIES
        return (
            is_large
            and self.form.measure not in ("point", "value")
            and is_symmetric(self.form.entries)
        )

    @cached_property
    def _layout(self) -> tuple[list[_Share], np.ndarray]:
        """What is computed for a cell, and each entry's row and column among its unknowns."""
        shares, pairs = [], []
        for coupling in self._couplings:
            assert coupling.trial is not None
            tests, trials = self._in_cell(coupling.test), self._in_cell(coupling.trial)
            if coupling.is_across:
                size = self.context.space.element.size
                trials = range(trials.start + size, trials.stop + size, trials.step)
            if self._is_mirrored and tests[0] > trials[0]:
                continue
            own = np.array(np.meshgrid(tests, trials, indexing="ij")).reshape(2, -1)
            is_halved = self._is_mirrored and tests[0] == trials[0]
            chosen = np.flatnonzero(own[0] < own[1]) if is_halved else slice(None)
            pairs.append(own[:, chosen])
            diagonal = slice(None, None, len(tests) + 1) if is_halved else None
            shares.append(_Share(coupling, chosen, diagonal))
        return shares, np.hstack(pairs)

    def _in_cell(self, component: SubspaceComponent) -> range:
        """Which rows of `IntegrationDomain.dofs` belong to a component."""
        return self.context.space.element.dofs(component.field.name, component.number)
