"""The `symfem` program.

In: the words of a command line. Out: text or JSON, files, and an exit status for every ending.
"""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from ..base.errors import SymfemError
from .console import INTERRUPTED, NOT_SUCCESSFUL, PIPE_CLOSED, Console, status_of
from .flags import read_arguments

# Where each command's function is. Only that module is imported, to start quickly.
_HOMES = {
    "run": "running",
    "solve": "solving",
    "new": "starter",
    **dict.fromkeys(("derive", "export", "graph"), "writing"),
    **dict.fromkeys(("verify", "testgen"), "verifying"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 1 a solve or verification did not succeed, 2 bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    console = Console(as_json="--json" in words)
    try:
        status = _attempt(words, console)
        console.finish()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes the stream once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return status


def _attempt(words: list[str], console: Console) -> int:
    try:
        if (arguments := read_arguments(words)) is None:
            return 0
        with console.working():
            module = import_module(f".{_HOMES[arguments.command]}", __package__)
            return getattr(module, arguments.command)(arguments, console)
    except SymfemError as error:
        console.fail(type(error).__name__, str(error))
        return status_of(error)
    except KeyboardInterrupt:
        console.fail("KeyboardInterrupt", "Interrupted.")
        return INTERRUPTED
    except SystemExit as stop:  # whatever its code, it must not pass for a verdict
        console.fail("SystemExit", f"The solver ended the program, with the code {stop.code!r}.")
    except MemoryError:
        console.fail("MemoryError", "There is not enough memory. Use fewer cells or steps.")
    except Exception as error:
        if sys.flags.dev_mode or isinstance(error, BrokenPipeError):
            raise
        console.fail(type(error).__name__, _unforeseen(error))
    return NOT_SUCCESSFUL


def _unforeseen(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Unexpected {type(error).__name__} in {frame.filename}, line {frame.lineno}: {error}\n"
        "To see how it came about, run the command as python -X dev -m symfem."
    )
