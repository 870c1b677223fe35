"""Legends that say how the curves in one pair of axes differ, however many plots drew them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from ..evaluation.discrete_solution import DiscreteSolution
from .figures import spread_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_ENTRIES = 11
_MOST_ENTRIES_INSIDE = 4
TRUTH = "exact"

Facts = dict[str, str]


@dataclass
class _Record:
    facts: Facts
    label: str  # the last that we set: any other is the user's, and stays


_records: WeakKeyDictionary[Line2D, _Record] = WeakKeyDictionary()


def number_text(value: complex) -> str:
    return f"{value.real:.6g}{value.imag:+.6g}i" if value.imag else f"{value.real:.6g}"


def identity_of(states: DiscreteSolution) -> str | None:
    """Which mode or basis function this is."""
    stats = states.trajectory.stats
    if "basis" in stats:
        return f"basis function {stats['basis']}"
    return f"eigenvalue {number_text(stats['eigenvalue'])}" if "eigenvalue" in stats else None


def facts_of(states: DiscreteSolution) -> Facts:
    """What may tell this solution from another, the most telling first."""
    space, steps = states.space, states.trajectory.stats["steps"]
    facts = {"identity": identity_of(states), "title": states.title}
    for symbol, value in states.numbers.items():
        facts[f"given {symbol.name}"] = f"{symbol.name} = {number_text(complex(value))}"
    if space.dim:
        facts["cells"] = f"{len(space.mesh.cells):,} cells"
        facts["degree"] = f"degree {max(space.degrees)}"
    facts["steps"] = f"{steps:,} steps" if steps else None
    return {key: text for key, text in facts.items() if text}


def remember(line: Line2D, facts: Facts) -> None:
    """`facts` starts with the "quantity" that the line shows."""
    _records[line] = _Record(facts, str(line.get_label()))


def write_legend(ax: Axes, is_moving: bool = False) -> None:
    """Curves that move could run under a legend anywhere, so theirs stands outside."""
    records = {line: _records[line] for line in ax.get_lines() if line in _records}
    labels = _telling_labels([record.facts for record in records.values()])
    for (line, record), label in zip(records.items(), labels, strict=True):
        if line.get_label() == record.label:
            record.label = label.replace("$", r"\$").lstrip("_")
            line.set_label(record.label)
    quantities = dict.fromkeys(record.facts["quantity"] for record in records.values())
    ax.set_ylabel(", ".join(quantities) if len(quantities) <= 4 else "value", parse_math=False)
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    if len(entries) > 1:
        computed = [entry for entry in entries if entry[1] != TRUTH]
        shown = [computed[k] for k in spread_out(np.arange(len(computed)), _MOST_ENTRIES)]
        shown += [entry for entry in entries if entry[1] == TRUTH]
        # Finding the best place inside looks at every point, at every redraw.
        is_light = sum(np.size(line.get_xdata()) for line in ax.get_lines()) < 50_000
        is_inside = is_light and not is_moving and len(shown) <= _MOST_ENTRIES_INSIDE
        ax.legend(
            *zip(*shown, strict=True),
            loc="best" if is_inside else "upper left",
            bbox_to_anchor=None if is_inside else (1, 1),
            frameon=is_inside,
            fontsize="small",
        )


def _telling_labels(curves: list[Facts]) -> list[str]:
    """Each from just those facts that tell more curves apart."""
    labels: list[tuple[str, ...]] = [()] * len(curves)
    for key in dict.fromkeys(key for facts in curves for key in facts):
        longer = [(*label, facts.get(key, "")) for label, facts in zip(labels, curves, strict=True)]
        if len(set(longer)) > len(set(labels)):
            labels = longer
    texts = [
        ", ".join(filter(None, label)) or facts["quantity"]
        for label, facts in zip(labels, curves, strict=True)
    ]
    return [
        text if texts.count(text) == 1 else f"{text} (run {texts[: k + 1].count(text)})"
        for k, text in enumerate(texts)
    ]
