"""Limits on input, far above real use, so that a slip is refused instead of running for ever."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from .errors import ProblemError

FORMULA_LENGTH = 20_000  # characters
NESTING = 40  # brackets and powers within one formula
EXPANDED_SIZE = 100_000  # operations, once given names are written out and derivatives taken
EXPANDED_DEPTH = 120  # operations within operations, likewise
NUMBER_DIGITS = 400
LARGEST_NUMBER = 1e308
EXACT_NUMBER_BITS = 20_000
EXPONENT = 1000
DERIVATIVE_ORDER = 8
ENTRIES = 1000  # of `given`, of `boundary`, and of any list of equations
FUNCTION_CALLS = 1000  # distinct calls of given functions
UNKNOWNS = 200
DEGREE = 10
STEPS = 10**8
TABLE_VALUES = 10**7
TABLE_BYTES = 2**26  # of a file that holds one
SWEEP_RUNS = 100_000
KEPT_BYTES = 512 * 2**20  # of the time steps that a run keeps by default


def available_memory() -> int:
    """The least of the machine's memory and any cap on this process or its container."""
    caps = []
    with suppress(AttributeError, OSError, ValueError):
        caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        caps += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((cap for cap in caps if cap > 0), default=64 * 2**30)


def require_memory(n_bytes: float, what: str) -> None:
    if n_bytes > 2**27 and n_bytes > (available := available_memory()):
        needed = f"about {n_bytes / 2**30:,.1f} GB" if n_bytes < 1e18 else "over a billion GB"
        raise ProblemError(
            f"{what[:1].upper()}{what[1:]} would need {needed} of memory, "
            f"and there is {available / 2**30:,.1f} GB."
        )
