"""From the text of a flag to the value that Python would be given."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ..base.errors import ProblemError
from .flags import OPTION_FLAGS

_ASSIGNMENT = re.compile(r"\s*([^\W\d]\w*(?:\([\w\s,]*\))?)\s*=(?!=)(.*)", re.DOTALL)


def flag_values(arguments: Namespace, names: Iterable[str] = OPTION_FLAGS) -> dict[str, Any]:
    """Those of the named flags that were given, by default the shared options."""
    typed = {name: getattr(arguments, name, None) for name in names}
    return {name: _value(text, name) for name, text in typed.items() if text is not None}


def _value(text: str, name: str) -> Any:
    if _ASSIGNMENT.match(text):
        return {key: _number(value) for key, value in assignments([text], f"--{name}").items()}
    if name in ("guess", "exact"):
        return text
    if listed := re.fullmatch(r"\s*\[(.*)\]\s*", text):
        return [_number(item) for item in split_items(listed[1])]
    items = [_number(item) for item in split_items(text)]
    return items if len(items) > 1 else items[0]


def _number(text: str) -> Any:
    """Other text stays as it is, for a word or a formula such as `2*pi`."""
    if re.fullmatch(r"[-+.0-9eE]+", text):
        for kind in int, float:
            with suppress(ValueError):
                return kind(text)
    return text


def split_items(text: str) -> list[str]:
    """Split at the commas that are in no bracket."""
    items, depth = [""], 0
    for sign in text:
        depth += (sign in "([") - (sign in ")]")
        if sign == "," and not depth:
            items.append("")
        else:
            items[-1] += sign
    return [item.strip() for item in items]


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """`k=2,c=1 + x` by name; of two values for one name, the later wins."""
    found = {}
    for text in texts:
        for item in split_items(text):
            if not (match := _ASSIGNMENT.fullmatch(item)):
                raise ProblemError(
                    f'{flag} takes NAME=VALUE, as in k=2.5 or "k=1 + x,c=2", not "{text}".'
                )
            found[match[1]] = match[2].strip()
    return found
