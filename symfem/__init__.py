"""symfem: from a typed differential equation to its derivation, solution and verdict.

This module lists all that is public. Names are imported when first used, so that the command line
can answer `--help` without loading SymPy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from .base.errors import ProblemError, SolveError, SymfemError, SymfemWarning
from .base.moved import stand_in_for

if TYPE_CHECKING:
    from .api.data_files import read_solution, read_table
    from .api.derivation import Derivation
    from .api.field import Field
    from .api.loading import load
    from .api.numerical import integrate, lagrange
    from .api.problem import Problem
    from .api.report import Report
    from .api.solution import Solution
    from .api.study import Study, extrapolate
    from .api.system import System
    from .base.table import Table
    from .io.mesh_files import read_mesh
    from .io.step_files import read_shape
    from .mesh.mesh import Mesh
    from .mesh.shapes import Ball, Box, Cylinder, Disk, Ellipse, Interval, Polygon, Rectangle

stand_in_for("symfem.errors", "symfem.graph", "symfem.problem")

__version__ = "1.1.0"
__all__ = [
    "Ball",
    "Box",
    "Cylinder",
    "Derivation",
    "Disk",
    "Ellipse",
    "Field",
    "Interval",
    "Mesh",
    "Polygon",
    "Problem",
    "ProblemError",
    "Rectangle",
    "Report",
    "Solution",
    "SolveError",
    "Study",
    "SymfemError",
    "SymfemWarning",
    "System",
    "Table",
    "extrapolate",
    "integrate",
    "lagrange",
    "load",
    "read_mesh",
    "read_shape",
    "read_solution",
    "read_table",
]

_HOMES = {
    "Problem": "api.problem",
    "extrapolate": "api.study",
    "load": "api.loading",
    "Table": "base.table",
    **dict.fromkeys(("read_table", "read_solution"), "api.data_files"),
    "Mesh": "mesh.mesh",
    "read_mesh": "io.mesh_files",
    **dict.fromkeys(("Interval", "Rectangle", "Box", "Polygon", "Disk"), "mesh.shapes"),
    **dict.fromkeys(("Ellipse", "Ball", "Cylinder"), "mesh.shapes"),
    "read_shape": "io.step_files",
    **dict.fromkeys(("integrate", "lagrange"), "api.numerical"),
    **{
        name: f"api.{name.lower()}"
        for name in ("Derivation", "Field", "Report", "Solution", "Study", "System")
    },
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'symfem' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
