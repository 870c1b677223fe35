"""Rows that are formulas at nodes: difference equations, and ordinary differential equations."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError
from ..base.trajectory import State
from ..base.work import spend
from ..kernels.forms import CompiledIntegral
from ..kernels.kernel import Lookup, Slot
from .context import AssemblyContext


def uniform_spacing(context: AssemblyContext) -> float:
    mesh = context.space.mesh
    gaps = np.diff(context.space.fields[0].points[:, 0])
    if len(mesh.cells) < 2 or len(gaps) != len(mesh.cells) or np.ptp(gaps) > 1e-7 * gaps.mean():
        raise ProblemError(
            'method="fd" needs at least two cells, all of one length and in one piece.'
        )
    return float(gaps.mean())


class NodalAssembler:
    """Evaluates a form at `nodes`. `normals` is given at the ends, where shifts count inwards."""

    def __init__(
        self,
        form: CompiledIntegral,
        context: AssemblyContext,
        nodes: np.ndarray,
        normals: np.ndarray | None = None,
        periodic: bool = False,
    ) -> None:
        self.form, self.context, self.nodes, self.normals = form, context, nodes, normals
        space = context.space
        self.spacing = np.float64(uniform_spacing(context) if space.dim else 0)
        slots = {s for entry in form.entries for s in (entry.test, entry.trial) if s is not None}
        self.dofs: dict[Slot, Any] = {}
        for slot in slots | {needed for needed in form.kernel.inputs if isinstance(needed, Slot)}:
            neighbours = nodes + slot.shift * (1 if normals is None else -normals)
            if periodic:
                neighbours %= len(space.mesh.cells)
            dofs = space.components[slot.component].field.dofs(neighbours, 0)
            # Arithmetic on single numbers is many times as quick as on arrays of one.
            self.dofs[slot] = dofs if space.dim else int(dofs[0])

    def lookups(self, state: State, t: float) -> list[Lookup]:
        """What the kernel is evaluated on, if there are any nodes."""
        lookup = self.context.at(
            lambda axis: self.context.space.fields[0].points[self.nodes, 0],
            t,
            normal=lambda axis: np.asarray(self.normals, float),
            unknown=lambda slot: state[slot.rate][self.dofs[slot]],
            spacing=self.spacing,
        )
        return [lookup] if len(self.nodes) else []

    def values(self, state: State, t: float) -> list[Any]:
        kernel, lookups = self.form.kernel, self.lookups(state, t)
        return kernel(lookups[0]) if lookups else [0.0] * len(kernel.formulas)

    def __call__(self, state: State, t: float) -> Any:
        spend(20, 20 * len(self.nodes))
        values, size, entries = self.values(state, t), self.context.space.size, self.form.entries
        if entries[0].trial is None:
            vector = np.zeros(size, np.result_type(float, *values))
            for test, _, output in entries:
                vector[self.dofs[test]] += values[output]
            return vector
        data = np.concatenate(
            [np.broadcast_to(values[entry.output], len(self.nodes)) for entry in entries]
        )
        rows = np.hstack([self.dofs[entry.test] for entry in entries])
        columns = np.hstack([self.dofs[entry.trial] for entry in entries if entry.trial])
        return csr_array(
            (data * 1.0, (rows.astype(np.int32), columns.astype(np.int32))), shape=(size, size)
        )
