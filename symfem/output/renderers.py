"""One document as LaTeX, Markdown, HTML or terminal text."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable
from importlib import resources

from ..base.errors import printable
from .document import Block, Display, Document, Heading, Paragraph
from .latex_text import ascii_latex, escape_latex
from .mathml import mathml
from .maths import LINE_WIDTH, Math, paper_lines, terminal_lines

TERMINAL_COLUMNS = 88
_FRAGMENT_WIDTH = 31.0  # in em, to fit the narrow lines of LaTeX's standard classes
_INLINE_WIDTH = 5.0
_HIGHEST_UNBROKEN = 18  # in lines of text
_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern}
\usepackage{amsmath}
\usepackage[margin=25mm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5\baselineskip}
\begin{document}"""
# In a group, so that a fragment leaves the document around it as it was.
_SETTINGS = r"""\begingroup
\allowdisplaybreaks
\setlength{\jot}{6pt}
\renewcommand{\arraystretch}{1.2}
\setlength{\emergencystretch}{8em}
\ifnum\value{MaxMatrixCols}<20 \setcounter{MaxMatrixCols}{20}\fi"""


def to_latex(document: Document, fragment: bool = False) -> str:
    """A fragment has no title, and needs amsmath in the document that includes it."""
    body, width = "", _FRAGMENT_WIDTH if fragment else LINE_WIDTH
    for block in document.blocks:
        # A blank line before a display would start an empty paragraph.
        body += ("\n" if isinstance(block, Display) else "\n\n") + _latex_block(block, width)
    body = f"{_SETTINGS}{body}\n\\par\\endgroup\n"
    if fragment:
        return body
    title = escape_latex(document.title or "")
    heading = f"\\begin{{center}}\\LARGE {title}\\end{{center}}\n" if title else ""
    return f"{_PREAMBLE}\n{heading}{body}\\end{{document}}\n"


def _latex_block(block: Block, width: float) -> str:
    if isinstance(block, Heading):
        return f"\\{'sub' * (block.level - 1)}section{{{escape_latex(block.text)}}}"
    if isinstance(block, Paragraph):
        return _spans(block, escape_latex, _inline_latex)
    formulas = [_aligned_lines(formula, width) for formula in block.formulas]
    if len(formulas) == len(formulas[0]) == 1:
        return f"\\[ {ascii_latex(block.formulas[0].latex.strip())} \\]"
    rows = ascii_latex(" \\\\\n".join(map(_kept_together, formulas)))
    return f"\\begin{{align*}}\n{rows}\n\\end{{align*}}"


def _kept_together(lines: list[str]) -> str:
    """A star keeps the next line on the same page, which only a low formula can ask for."""
    height = sum(2 + line.count(r"\cr") for line in lines)
    return (" \\\\*\n" if height <= _HIGHEST_UNBROKEN else " \\\\\n").join(lines)


def _inline_latex(formula: Math) -> str:
    """TeX itself would not break a list after its commas."""
    lines = (
        paper_lines(formula, _INLINE_WIDTH) if formula.width > _FRAGMENT_WIDTH / 2 else [formula]
    )
    return "$" + r" \allowbreak ".join(ascii_latex(line.latex) for line in lines) + "$"


def _aligned_lines(formula: Math, width: float = LINE_WIDTH) -> list[str]:
    """After `&`, a minus sign needs braces to be set as a sign and not as a difference."""
    first, *later = (line.latex.strip() for line in paper_lines(formula, width))
    return ["& " + re.sub("^-", "{-}", first), *(r"& \quad {}" + line for line in later)]


def _spans(block: Paragraph, text: Callable[[str], str], maths: Callable[[Math], str]) -> str:
    return "".join(text(span) if isinstance(span, str) else maths(span) for span in block.spans)


def to_markdown(document: Document) -> str:
    """With `$` and `$$` around mathematics, which GitHub and Jupyter both set."""
    title = [f"# {escape_markdown(document.title)}"] if document.title else []
    return "\n\n".join([*title, *map(_markdown_block, document.blocks)]) + "\n"


def escape_markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]#|~]", r"\\\g<0>", re.sub(r"\s+", " ", text))
    return html.escape(text, quote=False).replace("$", "<span>$</span>")


def _markdown_block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"{'#' * (block.level + 1)} {escape_markdown(block.text)}"
    if isinstance(block, Paragraph):
        return _spans(block, escape_markdown, lambda formula: f"${_unmarked(formula.latex)}$")
    lines = [_unmarked(line) for formula in block.formulas for line in _aligned_lines(formula)]
    if len(lines) == 1:
        return f"$$\n{lines[0].removeprefix('& ')}\n$$"
    return "$$\n\\begin{aligned}\n" + " \\cr\n".join(lines) + "\n\\end{aligned}\n$$"


def _unmarked(source: str) -> str:
    """LaTeX in which Markdown finds no tag, no link and no start of emphasis."""
    source = source.replace("<", r"\lt").replace(">", r"\gt").replace("](", "] (")
    return re.sub(r"(?<![A-Za-z0-9])_", " _ ", source).strip()


def to_html_body(document: Document, top_level: int = 2) -> str:
    """Without the title. Sections have headings of `top_level`."""
    blocks = "\n".join(_html_block(block, top_level) for block in document.blocks)
    return f'<div class="symfem">\n{blocks}\n</div>'


def html_page(title: str, body: str) -> str:
    """A page under a heading. `body` is HTML, and `title` is text."""
    return html_file(title, f"<h1>{html.escape(title)}</h1>\n{body}")


def html_file(title: str, body: str, head: str = "") -> str:
    """It needs no other file. `head` is HTML to add to the head."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title>\n{style_sheet('style.css')}{head}</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def style_sheet(name: str) -> str:
    rules = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    return f"<style>\n{rules}</style>\n"


def _html_block(block: Block, top_level: int) -> str:
    if isinstance(block, Heading):
        tag = f"h{block.level + top_level - 1}"
        return f"<{tag}>{html.escape(block.text)}</{tag}>"
    if isinstance(block, Paragraph):
        return f"<p>{_spans(block, html.escape, lambda formula: mathml(formula, 'inline'))}</p>"
    lines = (
        f'<div class="{"continued" if k else "line"}">{mathml(line, "block")}</div>'
        for formula in block.formulas
        for k, line in enumerate(paper_lines(formula))
    )
    return f'<div class="display"><div>{"".join(lines)}</div></div>'


def to_terminal(document: Document) -> str:
    title = [_underlined(document.title, "=")] if document.title else []
    return "\n\n".join([*title, *map(_terminal_block, document.blocks)])


def _underlined(text: str, rule: str) -> str:
    text = printable(text)
    return f"{text}\n{rule * min(len(text), TERMINAL_COLUMNS)}"


def _terminal_block(block: Block) -> str:
    if isinstance(block, Heading):
        return _underlined(block.text, "-" if block.level == 1 else "·")
    if isinstance(block, Paragraph):
        text = _spans(block, printable, lambda formula: formula.text.replace(" ", "\xa0"))
        return textwrap.fill(text, TERMINAL_COLUMNS, break_on_hyphens=False).replace("\xa0", " ")
    shown = [
        textwrap.indent(line.text, "      " if k else "    ")
        for formula in block.formulas
        for k, line in enumerate(terminal_lines(formula, TERMINAL_COLUMNS - 6))
    ]
    text = ("\n\n" if any("\n" in line for line in shown) else "\n").join(shown)
    return re.sub(r" +$", "", text, flags=re.MULTILINE)
