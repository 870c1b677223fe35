"""A pickle names the module of each class. These are the names that releases wrote into theirs."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_ERRORS = ("SymfemError", "ProblemError", "SolveError", "SymfemWarning")
# By former module, where each name is now.
_HOMES = {
    "symfem.errors": dict.fromkeys(_ERRORS, "base.errors"),
    "symfem.graph": {"_shared_graph": "base.graph"},
    "symfem.problem": dict.fromkeys(("Problem", "_all_stages"), "api.problem"),
    "symfem.mesh.mesh": {"Circle": "mesh.triangulation"},
    "symfem.pipeline": {"Recipe": "verification.manufactured"},
}


def moved_from(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that names have left."""

    def find(name: str) -> Any:
        if name not in _HOMES[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(f"symfem.{_HOMES[module][name]}"), name)

    return find


def stand_in_for(*modules: str) -> None:
    """Let modules that are gone be imported."""
    for name in modules:
        vars(sys.modules.setdefault(name, ModuleType(name))).update(__getattr__=moved_from(name))
