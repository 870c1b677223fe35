"""TOML as people type and paste it, with the line of every value.

`tomllib` keeps no lines, and refuses typographic quotes, Windows paths and keys such as `a(s)`.
So the structure is read here, and `tomllib` reads the numbers and the valid strings.
"""

from __future__ import annotations

import re
import tomllib
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ..base import limits
from ..base.errors import ProblemError, printable

Keys = tuple[Any, ...]  # text, but for the number of a table within an array

_BLANK = r"(?:[^\S\n]|[\u200b\u2060])*+"
_SPACE = re.compile(rf"{_BLANK}(?:#.*)?")
_GAP = re.compile(r"(?:[\s\u200b\u2060]|#.*)*+")
_QUOTES = ('"“”„‟″«»', "'‘’‚′´`")
_LONG_STRING = re.compile(r'''"""\n?((?:\\.|[^\\])*?"{0,2})"""|\'\'\'\n?(.*?'{0,2})\'\'\'''', re.S)
_PLAIN_STRING = re.compile(r""""((?:\\.|[^"\\\n])*+)"|'([^'\n]*+)'""")
_AFTER_KEY = re.compile(rf"{_BLANK}[=.\]]")
_AFTER_VALUE = re.compile(rf"{_BLANK}(?:[,\]}}#\n]|\Z)")
_DOTTED_PART = re.compile(rf"[\w-]++(?={_BLANK}[=.\]])")
_LOOSE_KEY = re.compile(rf"[^=\[\]{{}}#\n{_QUOTES[0]}]++")
_WORD = re.compile(r"[^,\]}#\n]*+")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Valid escapes, but as a line break before u or a tab before au they would change a formula unseen.
_LATEX = re.compile(
    r"(?<!\\)(?:\\\\)*\\(?:nu(?!_[xyzrt]+\b)|nabla|neq|tau|theta|times|tanh?|text|rho|beta|bar|frac)(?![a-z])"
)
# What still counts as an escape in a string that is not valid, or is LaTeX.
_ESCAPE = re.compile(r'\\(?:["\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|[tnr](?![a-z])|[ \t]*\n\s*)')


class TomlEntry(NamedTuple):
    """A value that is not itself a table, and the keys that lead to it."""

    keys: Keys
    value: Any
    line: int


class EscapedPath(str):
    """A path by the standard's escapes, and as it was `typed` in case those are Windows folders."""

    typed: str


class LineError(ProblemError):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def read_entries(text: str) -> list[TomlEntry]:
    return _with_arrays(list(_Reader(text).entries()))


def nested(entries: Iterable[TomlEntry]) -> dict[str, Any]:
    """The entries as dicts within dicts."""
    tree: dict[str, Any] = {}
    lines: dict[tuple[str, ...], int] = {}
    for keys, value, line in entries:
        table = tree
        for count, key in enumerate(keys, 1):
            is_last = count == len(keys)
            if key in table and (is_last or not isinstance(table[key], dict)):
                mend = " Several conditions go in one list." if keys[0] == "boundary" else ""
                raise LineError(
                    f'"{key}" is there twice: see also line {lines[keys[:count]]}.{mend}', line
                )
            lines.setdefault(keys[:count], line)
            table = table.setdefault(key, value if is_last and value != {} else {})
    return tree


def _with_arrays(entries: list[TomlEntry]) -> list[TomlEntry]:
    """One entry for each array of tables, whose tables the reader tells apart by number keys."""
    kept: list[TomlEntry] = []
    arrays: dict[Keys, tuple[list[Any], dict[Any, list[TomlEntry]]]] = {}
    for keys, value, line in entries:
        at = next((k for k, key in enumerate(keys) if isinstance(key, int)), None)
        if at is None:
            kept.append(TomlEntry(keys, value, line))
            continue
        if keys[:at] not in arrays:
            arrays[keys[:at]] = [], {}
            kept.append(TomlEntry(keys[:at], arrays[keys[:at]][0], line))
        members = arrays[keys[:at]][1].setdefault(keys[at], [])
        members += [TomlEntry(keys[at + 1 :], value, line)] if keys[at + 1 :] else []
    for array, tables in arrays.values():
        array += [nested(_with_arrays(members)) for members in tables.values()]
    return kept


def _standard(string: str) -> str | None:
    try:
        return tomllib.loads(f"value = {string}")["value"]
    except tomllib.TOMLDecodeError:
        return None


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.line_ends = [end.start() for end in re.finditer(r"\n|\Z", text)]

    @property
    def line(self) -> int:
        return bisect_left(self.line_ends, self.position) + 1

    def error(self, message: str) -> LineError:
        start = max(self.text.rfind("\n", 0, self.position) + 1, self.position - 60)
        typed = self.text[start : self.line_ends[self.line - 1]][:100]
        underline = " " * (self.position - start) + "^"
        return LineError(f"{message}\n    {printable(typed)}\n    {underline}", self.line)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.position):
            self.position = match.end()
        return match

    def sees(self, signs: str, skipping: re.Pattern[str] = _SPACE) -> bool:
        self.take(skipping)
        return self.text.startswith(tuple(signs), self.position)

    def accepts(self, sign: str, skipping: re.Pattern[str] = _SPACE) -> bool:
        found = self.sees(sign, skipping)
        self.position += found
        return found

    def entries(self) -> Iterator[TomlEntry]:
        table: Keys = ()
        latest: dict[Keys, int] = {}  # of each array of tables
        while self.take(_GAP) and self.position < len(self.text):
            if self.accepts("["):
                is_array, table = self.accepts("["), ()
                *parents, name = self.keys()
                for key in parents:
                    table += (key,)
                    table += (latest[table],) if table in latest else ()
                table += (name,)
                if not all(self.accepts("]") for _ in range(1 + is_array)):
                    raise self.error("A table's name ends with ], as in [given].")
                if len(table) > limits.NESTING:
                    raise self.error("The tables are nested too deeply.")
                if is_array:
                    latest[table] = latest.get(table, -1) + 1
                    table += (latest[table],)
                    yield TomlEntry(table, {}, self.line)
            else:
                yield from self.pair(table, 0)
            if not self.sees("\n") and self.position < len(self.text):
                raise self.error(
                    "The line should end here. A decimal is written 0.5, a list [1, 2], "
                    'and a formula "x + 1".'
                )

    def keys(self) -> Keys:
        keys = [self.key()]
        while self.accepts("."):
            keys.append(self.key())
        return tuple(keys)

    def key(self) -> str:
        if self.sees("".join(_QUOTES)):
            return self.string(_AFTER_KEY).strip()
        if match := self.take(_DOTTED_PART) or self.take(_LOOSE_KEY):
            return match[0].strip()
        raise self.error('A key is missing. Write key = "value", or a table such as [given].')

    def pair(self, table: Keys, depth: int) -> Iterator[TomlEntry]:
        line, keys = self.line, table + self.keys()
        if len(keys) > limits.NESTING:
            raise self.error("The tables are nested too deeply.")
        if not self.accepts("="):
            raise self.error('A key is followed by = and its value, as in equation = "-u_xx = 1".')
        if not self.accepts("{"):
            yield TomlEntry(keys, self.value(keys, depth), line)
        elif self.accepts("}", _GAP):
            yield TomlEntry(keys, {}, line)
        else:
            for _ in self.items("}"):
                yield from self.pair(keys, depth + 1)

    def items(self, closing: str) -> Iterator[None]:
        """Pause at each item up to the closing bracket."""
        opening = self.position - 1
        while not self.accepts(closing, _GAP):
            yield
            if not (self.accepts(",", _GAP) or self.sees(closing)):
                self.position = opening
                raise self.error(f"This is not closed by {closing}, or a comma is missing in it.")

    def value(self, keys: Keys, depth: int) -> Any:
        if depth > limits.NESTING:
            raise self.error("The brackets are nested too deeply.")
        if self.accepts("["):
            return [self.value(keys, depth + 1) for _ in self.items("]")]
        if self.accepts("{"):
            return nested([entry for _ in self.items("}") for entry in self.pair((), depth + 1)])
        if self.sees("".join(_QUOTES)):
            return self.string(_AFTER_VALUE, is_path=keys[-1].lower() == "mesh")
        return self.number()

    def number(self) -> Any:
        start, match = self.position, self.take(_WORD)
        typed = match[0].strip() if match else ""
        word = re.sub("[−–—‐‑﹣－]", "-", typed)
        if len(word) <= limits.NUMBER_DIGITS:
            try:
                return tomllib.loads(f"value = {word}")["value"]
            except tomllib.TOMLDecodeError:
                if _DECIMAL.fullmatch(word):  # .5, 1. and 007
                    return int(word) if word.lstrip("+-").isdigit() else float(word)
        self.position = start
        if not typed:
            raise self.error("A value is missing.")
        raise self.error(
            "This is not a number. Text, a formula and a key with = in it go in quotes, "
            "and a list in square brackets."
        )

    def string(self, follower: re.Pattern[str], is_path: bool = False) -> str:
        start = self.position
        match = self.take(_LONG_STRING) or self.take(_PLAIN_STRING)
        if match and follower.match(self.text, self.position):
            body = match[1] if match[1] is not None else match[2]
        else:
            self.position = start
            body = self.pasted_string(follower)
        if self.text[start] in _QUOTES[1] or "\\" not in body:
            return body
        standard = _standard(self.text[start : self.position])
        if is_path:
            path = EscapedPath(body if standard is None else standard)
            path.typed = body
            return path
        if standard is not None and not _LATEX.search(body):
            return standard
        try:
            return _ESCAPE.sub(lambda escape: tomllib.loads(f'v = """{escape[0]}"""')["v"], body)
        except tomllib.TOMLDecodeError:
            self.position = start
            raise self.error("This text has a \\u escape that is no character.") from None

    def pasted_string(self, follower: re.Pattern[str]) -> str:
        """Up to the first quote of its kind that can end it: the ones before are primes."""
        start = self.position
        quotes = next(kind for kind in _QUOTES if self.text[start] in kind)
        for end in range(start + 1, self.line_ends[self.line - 1]):
            if self.text[end] in quotes and follower.match(self.text, end + 1):
                self.position = end + 1
                return self.text[start + 1 : end]
            if self.text[end] == '"':
                break
        missing = "=" if follower is _AFTER_KEY else "a comma or the end of the line"
        raise self.error(f"This text needs a closing quote, and then {missing}.")
