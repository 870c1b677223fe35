"""Line drawings, set as SVG or as a LaTeX picture that needs no package.

Lengths are in points, and y runs upwards.
"""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .latex_text import ascii_latex
from .maths import Math, columns

Ink = Literal["black", "grey", "blue", "pale", "paper"]
_COLOURS: dict[Ink, str] = {
    **{"black": "#000000", "grey": "#8a8f98", "blue": "#1f5fa8"},
    **{"pale": "#e4ecf6", "paper": "#ffffff"},
}
FONT = 9.0
LINE_HEIGHT = 12.0
_MARGIN = 3.0
_CHARACTER = 0.64  # in em, in a wide font
_CIRCLE = np.exp(2j * np.pi * np.arange(12) / 12).view(float).reshape(-1, 2)
# Each engine has its own way to pass drawing operators to the PDF file.
LATEX_MACRO = r"""\def\symfemdraw#1{\special{pdf:content #1}}%
\ifdefined\pdfextension\def\symfemdraw#1{\pdfextension literal{#1}}\fi
\ifdefined\pdfliteral\ifnum\pdfoutput>0 \def\symfemdraw#1{\pdfliteral{#1}}\fi\fi"""


class Stroke(NamedTuple):
    points: tuple[tuple[float, float], ...]
    ink: Ink | None
    width: float
    fill: Ink | None  # a filled path is closed
    dashes: tuple[float, ...]


class Label(NamedTuple):
    """`align` is -1 if it ends at the point, 0 if it is centred there, and 1 if it starts there."""

    formula: Math
    x: float
    y: float
    align: int


@dataclass
class Drawing:
    strokes: list[Stroke] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def line(
        self,
        points: ArrayLike,
        ink: Ink | None = "black",
        width: float = 0.6,
        fill: Ink | None = None,
        dashes: tuple[float, ...] = (),
    ) -> None:
        pairs = tuple((x, y) for x, y in np.asarray(points, float).tolist())
        self.strokes.append(Stroke(pairs, ink, width, fill, dashes))

    def dot(self, at: ArrayLike, fill: Ink = "black", radius: float = 2.0) -> None:
        self.line(at + radius * _CIRCLE, "black" if fill == "paper" else fill, 0.6, fill)

    def arrow(
        self, start: ArrayLike, end: ArrayLike, ink: Ink = "black", head: float = 4.0
    ) -> None:
        tip, tail = (complex(*np.asarray(point, float)) for point in (end, start))
        back = (tail - tip) * min(head / (abs(tail - tip) or 1), 0.6)
        barbs = np.array([tip, tip + back * (1 + 0.35j), tip + back * (1 - 0.35j)])
        self.line(np.array([start, end]), ink, 0.5)
        self.line(barbs.view(float).reshape(-1, 2), ink, 0.3, ink)

    def label(self, formula: Math, at: ArrayLike, align: int = 0) -> None:
        x, y = np.asarray(at, float).tolist()
        self.labels.append(Label(formula, x, y, align))

    def box(self, as_text: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The lower left and the upper right corner, with the labels typeset or as plain text."""
        points = [point for stroke in self.strokes for point in stroke.points]
        for formula, x, y, align in self.labels:
            width = _CHARACTER * columns(formula.text) if as_text else formula.width
            half, high = FONT * width / 2, height_of(formula) / 2
            points += [(x + (align + s) * half, y + s * high) for s in (-1, 1)]
        return np.min(points, axis=0) - _MARGIN, np.max(points, axis=0) + _MARGIN

    def add(self, other: Drawing, shift: ArrayLike) -> None:
        for stroke in other.strokes:
            self.line(np.add(stroke.points, shift), *stroke[1:])
        for formula, x, y, align in other.labels:
            self.label(formula, np.add((x, y), shift), align)


def height_of(formula: Math) -> float:
    return LINE_HEIGHT * (1 + formula.tall)


def side_by_side(panels: Iterable[Drawing], gap: float = 16.0) -> Drawing:
    whole, x = Drawing(), 0.0
    for panel in panels:
        low, high = panel.box()
        whole.add(panel, (x - low[0], -(low[1] + high[1]) / 2))
        x += high[0] - low[0] + gap
    return whole


def _placed(drawing: Drawing, as_text: bool = False) -> tuple[Drawing, float, float]:
    """With its corner at the origin; and its size."""
    (low, high), moved = drawing.box(as_text), Drawing()
    moved.add(drawing, -low)
    width, height = np.ceil(high - low).tolist()
    return moved, width, height


def _short(number: float, digits: int = 1) -> str:
    return f"{round(number, digits) + 0:g}"


def to_svg(drawing: Drawing, description: str) -> str:
    """On white paper, so that it reads on a dark page too."""
    drawing, width, height = _placed(drawing, as_text=True)
    parts = [f'<rect width="{width:g}" height="{height:g}" rx="3" fill="#fff"/>']
    for points, ink, thickness, fill, dashes in drawing.strokes:
        path = " ".join(f"{_short(x)},{_short(height - y)}" for x, y in points)
        style = f' stroke="{_COLOURS[ink]}" stroke-width="{thickness:g}"' if ink else ""
        style += f' fill="{_COLOURS[fill]}"' if fill else ""
        style += f' stroke-dasharray="{" ".join(_short(d, 3) for d in dashes)}"' if dashes else ""
        parts.append(f'<path d="M{path}{"Z" * bool(fill)}"{style}/>')
    for formula, x, y, align in drawing.labels:
        anchor = ("end", "middle", "start")[align + 1]
        place = f'x="{_short(x)}" y="{_short(height - y + FONT / 3)}" text-anchor="{anchor}"'
        parts.append(f'<text {place} fill="#000">{html.escape(formula.text)}</text>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" viewBox="0 0 {width:g} {height:g}" '
        f'width="{1.6 * width:.0f}" height="{1.6 * height:.0f}" fill="none" '
        f'stroke-linejoin="round" font-family="Cambria, Georgia, serif" font-size="{FONT:g}">'
        f"<title>{html.escape(description)}</title>\n" + "\n".join(parts) + "</svg>"
    )


def to_picture(drawing: Drawing) -> str:
    """The lines are PDF operators, for `LATEX_MACRO`, and the labels are LaTeX."""
    drawing, width, height = _placed(drawing)
    lines = ["q 1 j", *map(_operators, drawing.strokes), "Q"]
    labels = (
        rf"\put({_short(x)},{_short(y)}){{\makebox(0,0){('[r]', '', '[l]')[align + 1]}"
        rf"{{${ascii_latex(formula.latex)}$}}}}"
        for formula, x, y, align in drawing.labels
    )
    return "\n".join(
        [
            rf"{{\setlength{{\unitlength}}{{1bp}}\footnotesize\begin{{picture}}({width:g},{height:g})",
            r"\put(0,0){\symfemdraw{" + "\n".join(lines) + "}}",
            *labels,
            r"\end{picture}}",
        ]
    )


def _operators(stroke: Stroke) -> str:
    def colour(ink: Ink) -> str:
        return " ".join(f"{byte / 255:.2g}" for byte in bytes.fromhex(_COLOURS[ink][1:]))

    points, ink, width, fill, dashes = stroke
    words = (
        [f"{colour(ink)} RG {width:g} w [{' '.join(_short(d, 3) for d in dashes)}] 0 d"]
        if ink
        else []
    )
    words += [f"{colour(fill)} rg"] if fill else []
    words += [f"{_short(x)} {_short(y)} {'l' if k else 'm'}" for k, (x, y) in enumerate(points)]
    return " ".join([*words, "S" if not fill else "b" if ink else "f"])
