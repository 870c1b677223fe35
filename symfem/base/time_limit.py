"""Giving up on symbolic work that takes too long, in any thread and on any platform."""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

import mpmath

Result = TypeVar("Result")
_CALLS_BETWEEN_CHECKS = 500
# Python swallows an exception raised in a finaliser, and one raised in `__exit__` skips a clean-up.
_CLEANING_UP = frozenset(("__del__", "__exit__", "_remove", "remove"))


class _OutOfTime(BaseException):
    """Not an `Exception`, so that SymPy's own handlers let it through."""


def within(seconds: float, function: Callable[[], Result]) -> Result | None:
    """`function()`, or None if it raises or needs more than `seconds`.

    The seconds are this thread's processor time, so a busy machine gives the same answers. The
    work is stopped at its next function call, and nothing goes on running in the background.
    """
    if seconds <= 0:
        return None
    previous, precision = sys.gettrace(), mpmath.mp.prec
    try:
        sys.settrace(_watch(time.thread_time() + seconds, sys._getframe()))
        return function()
    except _OutOfTime:
        mpmath.mp.prec = precision
        return None
    except Exception:
        return None
    finally:
        sys.settrace(previous)


def _watch(deadline: float, start: FrameType) -> Callable[[FrameType, str, Any], None]:
    countdown = _CALLS_BETWEEN_CHECKS

    def on_call(frame: FrameType, event: str, argument: Any) -> None:
        nonlocal countdown
        countdown -= 1
        if countdown < 0 and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            countdown = _CALLS_BETWEEN_CHECKS
            if time.thread_time() > deadline and _can_stop(frame, start):
                raise _OutOfTime

    return on_call


def _can_stop(frame: FrameType | None, start: FrameType) -> bool:
    """Not while cleaning up, nor in an import, which would leave a module half made."""
    while frame is not None and frame is not start:
        if frame.f_code.co_name in _CLEANING_UP or frame.f_code.co_name == "<module>":
            return False
        frame = frame.f_back
    return True
