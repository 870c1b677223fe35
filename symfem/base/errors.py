"""What symfem raises and warns, and the helpers that word it."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, Literal, NamedTuple


class SymfemError(Exception):
    """The base of every error that symfem raises."""

    results: list[Any] | None = None
    """From `sweep`: every solution in order, with None for each run that failed."""
    _code: Code | None = None  # for an error that our own code tells from the others


class ProblemError(SymfemError):
    """Bad input: a formula, a file, a mesh or an option."""


class SolveError(SymfemError):
    """A numerical failure on input that was well formed."""

    solution: Any = None
    """If `tolerance` was not reached: the best solution, or the best modes."""


class SingularMatrix(SolveError):
    """The matrix has no inverse, as far as floating point can tell."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The matrix is singular to working precision, so there is no solution or there are "
            "many. The usual cause is that nothing fixes the level of an unknown, as when every "
            "boundary has a flux condition: fix its value somewhere."
        )


class NotFinite(SolveError):
    """A term that depends on the unknowns left its domain, or overflowed.

    Most are caught by a solver that then takes a shorter step, so the message may be a function
    that is called only if the message is read.
    """

    def __str__(self) -> str:
        self.args = tuple(part() if callable(part) else part for part in self.args)
        return super().__str__()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self),), vars(self)


class SymfemWarning(UserWarning):
    """A result that was computed, but is doubtful."""


Code = Literal[
    "file",
    "formula",
    "option",
    "mesh",
    "element",
    "not-minimal",
    "ill-posed",
    "no-limit",
    "negative-diffusion",
    "mean-chosen",
    "incompatible-data",
    "beyond-table",
    "unresolved",
    "time-step",
    "regularised",
    "rounding",
    "partial-result",
]


class Diagnostic(NamedTuple):
    """A warning. Code that acts on one looks at its `code`, so the wording is free to change."""

    code: Code
    message: str


# The lists that warnings are added to, innermost last, and whether each keeps them to itself.
_collectors: ContextVar[tuple[tuple[list[Diagnostic], bool], ...]] = ContextVar(
    "collectors", default=()
)


@contextmanager
def collecting_warnings(silent: bool = False) -> Iterator[list[Diagnostic]]:
    """Yield the list of symfem's warnings in this block. Unlike `warnings`, it is thread-safe."""
    messages: list[Diagnostic] = []
    token = _collectors.set((*_collectors.get(), (messages, silent)))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def replaying_on_failure() -> Iterator[list[Diagnostic]]:
    """Hold warnings back for the caller to judge, but give them if the block fails."""
    try:
        with collecting_warnings(silent=True) as doubts:
            yield doubts
    except SymfemError:
        for doubt in doubts:
            warn(*doubt)
        raise


def warn(code: Code, message: str) -> None:
    """Warn at the line that called symfem, which is the one that the user can change."""
    for messages, silent in reversed(_collectors.get()):
        if (code, message) in messages:
            return
        messages.append(Diagnostic(code, message))
        if silent:
            return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    depth = level = 1
    while frame is not None:
        if frame.f_code.co_filename.startswith(package):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, SymfemWarning, stacklevel=level)


def listing(words: Iterable[object], joint: str = "and") -> str:
    """`a`, `a and b`, or `a, b and c`."""
    *most, last = [str(word) for word in words] or ["nothing"]
    return f"{', '.join(most)} {joint} {last}" if most else last


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a slip for, letter case aside."""
    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:100].lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """` Did you mean "left"?`, or nothing, to end a message with."""
    match = nearest(word, known)
    return f' Did you mean "{match}"?' if match else ""


def printable(text: str) -> str:
    """With a space for whatever could end a line or steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
