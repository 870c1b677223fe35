"""The record of a worked assembly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy
from sympy import ImmutableMatrix as Matrix

from ...fem.space import FunctionSpace
from ...forms.linearisation import Role


@dataclass(frozen=True)
class Example:
    """`cells` is empty where the entries are too many or too long to work out.

    `how` says how the domain was divided; a mesh that is only a part of one has no such words.
    """

    space: FunctionSpace
    how: str
    dofs: list[list[int]]  # by cell
    pattern: np.ndarray
    cells: Mapping[Role, Sequence[Matrix]] = field(default_factory=dict)
    added: Mapping[Role, Matrix] = field(default_factory=dict)  # by boundaries and points
    fixed: Mapping[int, sympy.Expr] | None = None  # None where some are tied to others
    solution: Matrix | None = None  # of the free values; or the eigenvalues
    is_singular: bool = False

    def total(self, role: Role) -> Matrix:
        total = sympy.Matrix(self.added[role])
        for dofs, matrix in zip(self.dofs, self.cells[role], strict=True):
            for (i, j), entry in matrix.todok().items():
                total[dofs[i], 0 if role == "load" else dofs[j]] += entry
        return Matrix(total.applyfunc(sympy.expand))

    @property
    def free(self) -> list[int]:
        return [dof for dof in range(self.space.size) if dof not in (self.fixed or ())]

    def reduced(self) -> dict[Role, Matrix]:
        """On the free values. The load holds what the stiffness makes of the fixed ones."""
        free, values = self.free, [(self.fixed or {}).get(k, 0) for k in range(self.space.size)]
        found = {role: self.total(role) for role in self.cells}
        if "stiffness" in found and any(values):
            found["load"] = found.get("load", 0 * Matrix(values)) - found["stiffness"] * Matrix(
                values
            )
        return {
            role: matrix.extract(free, [0] if role == "load" else free).applyfunc(sympy.expand)
            for role, matrix in found.items()
        }
