"""A document as LaTeX and, by pdflatex, as PDF."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from zlib import crc32

from ..base.errors import ProblemError
from ..base.files import PathLike, replacing
from .document import Block, Display, Document, Figure, Grid, Heading, Paragraph, Reference
from .drawing import LATEX_MACRO, to_picture
from .latex_text import ascii_latex, escape_latex
from .maths import LINE_WIDTH, Math, paper_lines

_FRAGMENT_WIDTH = 31.0  # in em, to fit the narrow lines of LaTeX's standard classes
_INLINE_WIDTH = 5.0
_HIGHEST_UNBROKEN = 18  # in lines of text
PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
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
_SECONDS = 120
_OWN = "\0"  # stands for what makes a fragment's labels differ from those of any other


def to_latex(document: Document, fragment: bool = False) -> str:
    """A fragment has no title, needs amsmath, and counts on from the document around it.

    A whole document has its numbers written out, so that one run of LaTeX sets it.
    """
    body, setter = "", _Setter(fragment)
    for block in document.blocks:
        # A blank line before a display would start an empty paragraph.
        body += ("\n" if isinstance(block, Display | Grid) else "\n\n") + setter.block(block)
    body = body.replace(_OWN, f"symfem{crc32(body.encode()):08x}")
    draws = any(isinstance(block, Figure) for block in document.blocks)
    body = "\n".join([_SETTINGS, *[LATEX_MACRO] * draws]) + f"{body}\n\\par\\endgroup\n"
    if fragment:
        return body
    title = escape_latex(document.title or "")
    heading = f"\\begin{{center}}\\LARGE {title}\\end{{center}}\n" if title else ""
    return f"{PREAMBLE}\n{heading}{body}\\end{{document}}\n"


@dataclass(frozen=True)
class _Setter:
    is_fragment: bool

    def block(self, block: Block) -> str:
        match block:
            case Heading():
                return f"\\{'sub' * (block.level - 1)}section{{{escape_latex(block.text)}}}"
            case Paragraph():
                return "".join(map(self.span, block.spans))
            case Figure():
                return self.figure(block)
            case Grid():
                return _tabular(block)
        return self.display(block)

    def span(self, span: str | Math | Reference) -> str:
        if not isinstance(span, Reference):
            return escape_latex(span) if isinstance(span, str) else _inline_latex(span)
        if not self.is_fragment:
            return str(span).replace(" ", "~")
        command = r"\eqref" if span.kind == "equation" else r"Figure~\ref"
        return f"{command}{{{_key(span)}}}"

    def display(self, block: Display) -> str:
        width = _FRAGMENT_WIDTH if self.is_fragment else LINE_WIDTH
        formulas = [aligned_lines(formula, width) for formula in block.formulas]
        tag = ""
        if (own := block.reference) and self.is_fragment:
            tag = rf" \stepcounter{{equation}}\tag{{\theequation}}\label{{{_key(own)}}}"
        elif own:
            tag = rf" \tag{{{own.number}}}"
        if len(formulas) == len(formulas[0]) == 1:
            return f"\\[ {ascii_latex(block.formulas[0].latex.strip())}{tag} \\]"
        rows = ascii_latex("".join(_rows(formulas)))
        if tag and _height([line for lines in formulas for line in lines]) <= _HIGHEST_UNBROKEN:
            rows = rows.replace("\\\\*", "\\\\")  # in one piece, with the number at its middle
            return f"\\[ \\begin{{aligned}}\n{rows}\n\\end{{aligned}}{tag} \\]"
        return f"\\begin{{align*}}\n{rows}{tag}\n\\end{{align*}}"

    def figure(self, block: Figure) -> str:
        """It does not float, so that it may stand anywhere."""
        start = str(block.reference)
        if self.is_fragment:
            start = rf"\refstepcounter{{figure}}\label{{{_key(block.reference)}}}Figure~\thefigure"
        return "\n".join(
            [
                r"\nopagebreak\medskip\noindent\begin{minipage}{\linewidth}\centering",
                to_picture(block.drawing) + r"\par\medskip",
                rf"{{\small {start}. {self.block(block.caption)}\par}}",
                r"\end{minipage}\par\bigskip",
            ]
        )


def _key(reference: Reference) -> str:
    return f"{_OWN}:{reference.kind}:{reference.number}"


def _tabular(block: Grid) -> str:
    head, *rows = (
        " & ".join(f"${ascii_latex(entry.latex)}$" if entry.pieces else "" for entry in row)
        + r" \\"
        for row in block.rows
    )
    start = rf"\[ \begin{{tabular}}{{{'c' * len(block.rows[0])}}}"
    return "\n".join([start, head + r" \hline", *rows, r"\end{tabular} \]"])


def _height(lines: list[str]) -> int:
    return sum(2 + line.count(r"\cr") for line in lines)


def _rows(formulas: list[list[str]]) -> Iterator[str]:
    """With their ends. A star forbids a page break: in a low formula, and at an equals sign."""
    for number, lines in enumerate(formulas):
        is_low = _height(lines) <= _HIGHEST_UNBROKEN
        for k, line in enumerate(lines):
            follows_arrow = not k and number and "longrightarrow" in formulas[number - 1][-1][-30:]
            is_tied = follows_arrow or (k and (is_low or re.match(r"& \\quad \{\}=", line)))
            yield (" \\\\*\n" if is_tied else " \\\\\n") * bool(number or k) + line


def _inline_latex(formula: Math) -> str:
    """TeX itself would not break a list after its commas."""
    is_long = formula.width > _FRAGMENT_WIDTH / 2
    lines = paper_lines(formula, _INLINE_WIDTH) if is_long else [formula]
    return "$" + r" \allowbreak ".join(ascii_latex(line.latex) for line in lines) + "$"


def aligned_lines(formula: Math, width: float = LINE_WIDTH) -> list[str]:
    """After `&`, a minus sign needs braces to be set as a sign and not as a difference."""
    first, *later = (line.latex.strip() for line in paper_lines(formula, width))
    return ["& " + re.sub("^-", "{-}", first), *(r"& \quad {}" + line for line in later)]


def write_pdf(path: PathLike, source: str) -> None:
    program = shutil.which("pdflatex")
    if program is None:
        raise ProblemError(
            f'Writing "{path}" needs pdflatex, which is not installed. '
            "Install TeX Live or MiKTeX, or save as .html, .md or .tex."
        )
    with replacing(path) as scratch, tempfile.TemporaryDirectory() as folder:
        Path(folder, "document.tex").write_text(source, encoding="ascii")
        command = [program, "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"]
        command.append("document.tex")
        try:
            run = subprocess.run(
                command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise ProblemError(f'pdflatex took over {_SECONDS} s to write "{path}".') from None
        if run.returncode:
            log = run.stdout.decode(errors="replace").splitlines()
            reason = next((line[2:] for line in log if line.startswith("! ")), "no reason given")
            raise ProblemError(f'pdflatex could not write "{path}": {reason}')
        shutil.copyfile(Path(folder, "document.pdf"), scratch)
