"""Several unknowns at one set of nodes, as the real arrays that a file can hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..evaluation.discrete_solution import CompiledExpression, DiscreteSolution
from ..fem.dofmap import DofMap


@dataclass(frozen=True, eq=False)
class NodeValues:
    states: DiscreteSolution
    names: list[str]
    nodes: DofMap

    @cached_property
    def points(self) -> np.ndarray:
        return self.nodes.points[self.nodes.values]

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
        if own.element == self.nodes.element:
            return self.states.nodal_values(name)[step]
        values = self.states.at_points(self._compiled[name], self.points, [step], self._places)
        return values.reshape(len(self.points), *[own.count] * own.is_vector)

    @cached_property
    def _compiled(self) -> dict[str, CompiledExpression]:
        unknowns = self.states.strong.scope().unknowns
        return {name: self.states.compile_typed(unknowns[name].typed) for name in self.names}

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each point a cell that has it, and its reference coordinates there."""
        first = np.unique(self.nodes.cell_dofs, return_index=True)[1][self.nodes.values]
        local, cells = np.divmod(first, self.nodes.cell_dofs.shape[1])
        return cells, self.nodes.barycentric[local, 1:]
