"""A finite element function: a space, and the values of its degrees of freedom."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import blocks
from ..base.trajectory import State
from ..kernels.kernel import Kernel, Slot
from ..mesh.locate import locate
from .cell_values import PointValues
from .context import AssemblyContext
from .space import SubspaceComponent


@dataclass(frozen=True, eq=False)
class DiscreteFunction:
    """`state` holds the values and any time derivatives, at the time `t`."""

    context: AssemblyContext
    state: State
    t: float = 0.0

    def evaluate(self, kernel: Kernel, samples: Iterable[PointValues]) -> np.ndarray:
        """A formula in this function, of shape (n_points, n_formulas)."""
        parts = [
            [
                np.broadcast_to(v, (1, len(at.points)))[0]
                for v in at.values(kernel, self.state, self.t)
            ]
            for at in samples
        ]
        return np.hstack([np.zeros((len(kernel.formulas), 0)), *parts]).T

    def value(self, kernel: Kernel) -> list[Any]:
        """The same where there is no domain, and each unknown is one number."""
        return kernel(self.context.at(t=self.t, unknown=lambda s: self.state[s.rate][s.component]))

    def interpolate(self, index: int, onto: SubspaceComponent) -> np.ndarray:
        """One component as the degrees of freedom of a component in a space on any mesh."""
        dofmap, orders = onto.field.dofmap, range(max(onto.field.element.orders) + 1)
        if not self.context.space.dim:
            return self.state[0][index : index + 1]
        samples = point_values(self.context, dofmap.points)
        lookups = [sample.lookup(self.state, self.t) for sample in samples]
        derivatives = [np.hstack([at(Slot(index, (0,) * k))[0] for at in lookups]) for k in orders]
        return np.choose(dofmap.orders, derivatives)


def point_values(
    context: AssemblyContext, points: np.ndarray, located: tuple[np.ndarray, ...] | None = None
) -> list[PointValues]:
    """In blocks. `located` gives each point's cell and reference coordinates, if they are known."""
    cells, reference = located or locate(context.space.mesh, points)
    return [PointValues(context, cells[b], reference[b], points[b]) for b in blocks(len(cells))]
