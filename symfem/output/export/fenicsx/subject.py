"""What a FEniCSx program is written from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import sympy

from ....base.clock import Clock
from ....base.errors import ProblemError
from ....fem.boundary import BoundaryMap
from ....fem.system import AssembledSystem
from ....forms.weak_form import WeakFormulation
from ....language.strong_form import StrongForm
from ....language.symbols import Jet
from ....mesh.shape import Shape


@dataclass(frozen=True)
class ThetaSteps:
    """Times count from the start. The last three fields hold the names of unknowns."""

    clock: Clock
    until: float
    dt: float
    keep: tuple[float, ...] | None
    theta: float
    is_sampled: bool
    algebraic: tuple[str, ...]  # whose equations have no time derivative
    constraints: tuple[str, ...]  # those of them whose equations hold no unknown without one
    multipliers: tuple[str, ...]


@dataclass(frozen=True)
class FenicsxSubject:
    header: tuple[str, ...]
    weak: WeakFormulation
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    system: AssembledSystem  # symfem's own, which has decided where each condition holds
    grid: Shape | None  # if DOLFINx can make the same mesh of it
    quadrature: int
    start: Mapping[Jet, sympy.Expr]  # initial values and rates, or Newton's guess
    levels: tuple[str, ...]  # the scalars whose mean is set to 0
    imbalance: float  # the share by which their data may fail to balance
    solver: Literal["lu", "cg", "gmres"]  # for a large mesh
    is_negative: bool  # whether the matrix is definite only with the opposite sign
    steps: ThetaSteps | None

    @property
    def strong(self) -> StrongForm:
        return self.weak.strong

    @property
    def boundary(self) -> BoundaryMap:
        assert self.system.boundary is not None
        return self.system.boundary


def refusal(what: str, remedy: str = "") -> ProblemError:
    return ProblemError(f"A FEniCSx program cannot have {what}. {remedy}".strip())
