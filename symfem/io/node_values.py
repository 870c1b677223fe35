"""Several unknowns at one set of nodes, as the real arrays that a file can hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..fem.discrete_solution import CompiledExpression, DiscreteSolution
from ..fem.space import DofMap


@dataclass(frozen=True, eq=False)
class NodeValues:
    """Without a domain there are no `nodes`, and a single point."""

    states: DiscreteSolution
    names: list[str]
    nodes: DofMap | None

    @cached_property
    def points(self) -> np.ndarray:
        return self.nodes.points[~self.nodes.is_slope] if self.nodes else np.zeros((1, 0))

    def real_arrays(self, step: int) -> Iterator[tuple[str, str, np.ndarray]]:
        """Each unknown's name, the ending that names a complex part, and (n_nodes, *shape)."""
        for name in self.names:
            values = self._values(name, step)
            if np.iscomplexobj(values):
                yield from ((name, ".real", values.real), (name, ".imag", values.imag))
            else:
                yield name, "", values

    def _values(self, name: str, step: int) -> np.ndarray:
        own = self.states.field(name)
        if self.nodes is None or own.nodes.element == self.nodes.element:
            return self.states.nodal_values(name)[step]
        cells, reference = self._places
        values = self.states.in_cells(self._compiled[name], cells, reference, self.points, [step])
        return values.reshape(len(self.points), *own.value_dofs.shape[1:])

    @cached_property
    def _compiled(self) -> dict[str, CompiledExpression]:
        unknowns = self.states.strong.scope().unknowns
        return {name: self.states.compile_typed(unknowns[name].typed) for name in self.names}

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each point a cell that has it, and its reference coordinates there."""
        assert self.nodes is not None
        first = np.unique(self.nodes.columns, return_index=True)[1][~self.nodes.is_slope]
        local, cells = np.divmod(first, self.nodes.columns.shape[1])
        return cells, self.nodes.barycentric[local, 1:]
