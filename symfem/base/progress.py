"""A progress bar on long work, in a terminal or a notebook and never in a pipe."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 1.0  # seconds before a bar appears
_INTERVAL = 0.1
_has_bar: ContextVar[bool] = ContextVar("has_bar", default=False)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. Only the outermost work shows."""
    is_watched = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
    if (
        _has_bar.get()
        or not is_watched
        or threading.current_thread() is not threading.main_thread()
    ):
        yield lambda share: None
        return
    with ExitStack() as stack:
        stack.callback(_has_bar.reset, _has_bar.set(True))
        due, show = time.monotonic() + _PATIENCE, None

        def report(share: float) -> None:
            nonlocal due, show
            if time.monotonic() >= due and threading.current_thread() is threading.main_thread():
                show = show or stack.enter_context(
                    (_notebook_bar if _in_notebook() else _terminal_bar)(label)
                )
                show(share)
                due = time.monotonic() + _INTERVAL

        yield report


@contextmanager
def _terminal_bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def _notebook_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Plain HTML, since Rich's bar needs ipywidgets there."""
    from IPython.display import HTML, display

    handle: Any = display(HTML(""), display_id=True)
    try:
        yield lambda share: handle.update(
            HTML(f'{label} <progress value="{share:.3f}"></progress>')
        )
    finally:
        handle.update(HTML(""))
