"""The keys of a problem file: which there are, how they may be spelled, and where they stand."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from ..base.errors import ProblemError, listing, nearest, suggestion, warn
from ..language.options import OPTION_NAMES
from .decoding import read_text
from .typed_toml import LineError, TomlEntry, nested, read_entries

FORMAT = 1
LARGEST_FILE = 2**18  # bytes
MOST_ENTRIES = 2000
TABLES = ("given", "boundary", "solve")
_TOP_LEVEL = ("equation", "domain", "unknowns", "initial", "exact", "symmetry", "title", "format")
KEYS = (*_TOP_LEVEL, *TABLES)
DOMAINS = (
    "interval",
    "rectangle",
    "box",
    "polygon",
    "disk",
    "ellipse",
    "ball",
    "cylinder",
    "step",
    "mesh",
)
DOMAIN_KEYS = (*DOMAINS, "name", "minus", "plus", "within", "native")
_FIXED_KEYS = {"solve": (OPTION_NAMES, "option"), "domain": (DOMAIN_KEYS, "kind of domain")}


def read_problem_file(path: Path) -> list[TomlEntry]:
    """The entries, with our own keys in their usual spelling, and the user's names as typed."""
    entries = read_entries(read_text(path, LARGEST_FILE))
    if len(entries) > MOST_ENTRIES:
        raise ProblemError(f"It has more than the limit of {MOST_ENTRIES:,} keys.")
    # Before all else, since a later format may have keys that are unknown here.
    for entry in entries:
        if [spelled(key) for key in entry.keys] == ["format"]:
            _check_format(entry)
    return [_with_usual_keys(entry) for entry in entries]


def spelled(key: str) -> str:
    """`Time-Data` and ` time data` are `time_data`."""
    return "_".join(key.lower().replace("-", " ").split())


def _check_format(entry: TomlEntry) -> None:
    typed = str(entry.value).strip()
    if not re.fullmatch(r"[1-9][0-9]{0,8}(\.0)?", typed):
        raise LineError(f"format is a whole number such as {FORMAT}, not {typed!r}.", entry.line)
    if float(typed) > FORMAT:
        raise LineError(
            f"The file is in format {typed}, and this symfem reads format {FORMAT}. "
            "Install a later release.",
            entry.line,
        )


def _with_usual_keys(entry: TomlEntry) -> TomlEntry:
    first, *rest = entry.keys
    if (top := _top_key(first, entry)) == "format":
        _check_format(entry)
    if top in _FIXED_KEYS and rest and spelled(rest[0]) not in KEYS:
        rest[0] = known_key(spelled(rest[0]), *_FIXED_KEYS[top], entry.line)
    return entry._replace(keys=(top, *rest))


def _top_key(key: str, entry: TomlEntry) -> str:
    if (name := spelled(key)) in OPTION_NAMES:
        raise _option_out_of_place(name, entry)
    if name in DOMAINS:
        raise LineError(f"A domain is written domain = {{ {name} = ... }}.", entry.line)
    if name not in KEYS and len(entry.keys) == 1 and not nearest(name, KEYS):
        raise LineError(
            f'There is no key "{key}". A value goes under [given], and a condition under '
            f"[boundary]. The keys are {listing(KEYS)}.",
            entry.line,
        )
    return known_key(name, KEYS, "key", entry.line)


def known_key(name: str, valid: Collection[str], what: str, line: int) -> str:
    if name not in valid:
        raise LineError(
            f'There is no {what} "{name}".{suggestion(name, valid)} '
            f"The choices are {listing(valid)}.",
            line,
        )
    return name


def _option_out_of_place(name: str, entry: TomlEntry) -> LineError:
    return LineError(f"{name} is an option: put it under a line that says [solve].", entry.line)


def lifted(entries: list[TomlEntry], group_names: Collection[str] = ()) -> list[TomlEntry]:
    """Move up the top-level keys that were typed below a table's header, which claims them.

    A name stays where it means something: in `given` if a formula uses it, and in `boundary`
    if the mesh has such a group.
    """
    own_names = {"given": _words_in(entries), "boundary": group_names, "solve": (), "domain": ()}

    def lift(entry: TomlEntry) -> TomlEntry:
        table, name = (*entry.keys, "")[:2]
        if table not in own_names or name in own_names[table]:
            return entry
        if spelled(name) in KEYS:
            return lift(_with_usual_keys(entry._replace(keys=entry.keys[1:])))
        if table == "boundary" and name in OPTION_NAMES:
            raise _option_out_of_place(name, entry)
        return entry

    return [lift(entry) for entry in entries]


def warn_of_options_in_given(entries: list[TomlEntry]) -> None:
    used = _words_in(entries)
    for keys, _, line in entries:
        if keys[0] == "given" and keys[-1] in OPTION_NAMES and keys[-1] not in used:
            warn(
                "file",
                f"No formula uses the given {keys[-1]} of line {line}. "
                "If the option was meant, put it under [solve].",
            )


def _words_in(entries: Iterable[TomlEntry]) -> set[str]:
    formulas = (e.value for e in entries if spelled(e.keys[-1]) not in ("title", "mesh", "step"))
    return {word for value in formulas for text in _texts(value) for word in _words(text)}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d]\w*", text.replace("θ", "theta"))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def arguments_of(entries: Iterable[TomlEntry]) -> dict[str, Any]:
    """Those of `Problem`, and the table `solve`."""
    return nested(entry for entry in entries if entry.keys[0] != "format")


def line_of(message: str, entries: list[TomlEntry]) -> int | None:
    """The line that a message about the problem speaks of: it quotes a formula, or names a key."""
    head, quoted, *_ = *message.split("\n"), ""
    quoted, words = quoted.strip(), set(_words(head))

    def evidence(entry: TomlEntry) -> tuple[bool, ...]:
        texts = [" ".join(text.split()) for text in _texts(entry.value)]
        is_quoted = bool(quoted) and any(" ".join(quoted.split()) in text for text in texts)
        key = entry.keys[min(1, len(entry.keys) - 1)]
        is_named = f'"{key}"' in head or f"'{key}'" in head or head.startswith(f"{key} ")
        return is_quoted, is_named, entry.keys[0] in words and len(entry.keys) == 1

    best = max(entries, key=evidence, default=None)
    return best.line if best and any(evidence(best)) else None
