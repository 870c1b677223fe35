"""What a command says: text for a person, or one JSON object for a program."""

from __future__ import annotations

import codecs
import io
import json
import math
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from itertools import groupby
from pathlib import Path
from typing import Any

from ..base.errors import ProblemError, SymfemError, SymfemWarning

NOT_SUCCESSFUL, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141
_IN_ASCII = {
    **{"∫": "int", "∑": "sum", "Σ": "sum", "∂": "d", "∇": "nabla", "√": "sqrt", "∞": "inf"},
    **{"−": "-", "–": "-", "·": ".", "⋅": ".", "×": "x", "≤": "<=", "≥": ">=", "≠": "!="},
    **{"∈": "in", "≈": "~", "→": "->", "⟶": "->", "…": "...", "─": "-", "“": '"', "”": '"'},
    **{"′": "'", "’": "'", "″": "''", "‖": "||", "⊗": "(x)", "⟨": "<", "⟩": ">", "⊤": "T"},
    **{"\N{COMBINING DOT ABOVE}": "'", "\N{COMBINING DIAERESIS}": "''"},
    **{"⋯": "...", "⋮": ":", "⋱": "."},
    **dict.fromkeys("│⎡⎢⎣⎤⎥⎦⎛⎜⎝⎞⎟⎠", "|"),
}
_LEVELS = {"<super>": "^", "<sub>": "_"}


def status_of(error: SymfemError) -> int:
    return BAD_INPUT if isinstance(error, ProblemError) else NOT_SUCCESSFUL


class Console:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.results: dict[str, Any] = {}
        self.warnings: list[str] = []
        codecs.register_error("symfem-spelled", _spell_out)
        for stream in sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="symfem-spelled")
                if codecs.lookup(stream.encoding).name != "ascii":  # which is UTF-8 already
                    _redirected_as_utf8(stream)

    def say(self, text: object = "", **results: Any) -> None:
        """`text` is for a person, and `results` say the same to a program."""
        self.record(**results)
        if not self.as_json:
            print(str(text).removesuffix("\n"), flush=True)

    def deliver(self, source: str) -> None:
        """Text for a program, in which no sign may be spelled out."""
        _redirected_as_utf8(sys.stdout)
        self.say(source)

    def record(self, **results: Any) -> None:
        self.results |= results

    def wrote(self, path: Path) -> None:
        self.say(f"Wrote {path}", output=str(path))

    def fail(self, kind: str, message: str) -> None:
        self.results.setdefault("error", {"kind": kind, "message": message})
        print(f"symfem: error: {message}", file=sys.stderr)

    def finish(self) -> None:
        if self.as_json and self.results:
            print(json.dumps(_plain(self.results | {"warnings": self.warnings}), allow_nan=False))
        if sys.stdout:
            sys.stdout.flush()

    @contextmanager
    def working(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", SymfemWarning)
            if not sys.flags.dev_mode:  # what libraries say to one another is not for a report
                warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = self._show_warning
            if self.as_json:
                stack.enter_context(_output_to_stderr())
            yield

    def _show_warning(self, message: Warning | str, *origin: Any, **more: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            print(f"symfem: warning: {message}", file=sys.stderr)


def _redirected_as_utf8(stream: object) -> None:
    """Python would write a pipe or a file in the system's code page, which no reader expects."""
    if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8", errors=stream.errors)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep what someone's solver prints, or a program that it starts, out of the JSON."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _plain(value: Any) -> Any:
    """JSON has no arrays of NumPy, no complex numbers and no NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """For a console that lacks a sign: θ becomes theta, and ² becomes ^2."""
    assert isinstance(error, UnicodeEncodeError)
    runs = groupby(error.object[error.start : error.end], _level)
    spelled = ((level, "".join(map(_ascii, signs))) for level, signs in runs)
    words = (f"{level}({text})" if level and text[1:] else level + text for level, text in spelled)
    return "".join(words), error.end


def _level(sign: str) -> str:
    return _LEVELS.get(unicodedata.decomposition(sign).partition(" ")[0], "")


def _ascii(sign: str) -> str:
    if sign.isascii() or sign in _IN_ASCII:
        return _IN_ASCII.get(sign, sign)
    if (parts := unicodedata.normalize("NFKD", sign)) != sign:
        return "".join(_ascii(part) for part in parts if not unicodedata.combining(part))
    words = unicodedata.name(sign, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        return words[-1].capitalize() if sign.isupper() else words[-1].lower()
    return "" if unicodedata.combining(sign) else "?"
