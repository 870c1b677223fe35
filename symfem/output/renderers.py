"""One document as LaTeX, Markdown, HTML with MathML, terminal text or, by pdflatex, PDF."""

from __future__ import annotations

import html
import re
import shutil
import subprocess
import tempfile
import textwrap
import unicodedata
from collections.abc import Callable
from importlib import resources
from pathlib import Path

from ..base.errors import ProblemError, printable
from ..base.files import PathLike, replacing
from .document import Block, Display, Document, Heading, Paragraph
from .latex_text import ascii_latex, escape_latex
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
_SPELLINGS = {r"\cr": r"\\", r"\thinspace": r"\,", r"\mathrel{+}=": "+=", "'": "′"}
_TIGHT = '<mo lspace="0" rspace="0" stretchy="false">'
_DOTS = '<mpadded depth="0.2em"><mtext mathsize="150%">{}</mtext></mpadded>'
_STARTS = r'(?:<mo>(?:&#x0003D;|\+=|&#x0002C;)</mo>|<mo stretchy="false">&#x000(?:28|5B);</mo>)'
# latex2mathml leaves to the browser some spacing that TeX would decide, and browsers do not.
_MENDS = [
    (r"<mo>&#x0002B;</mo><mo>&#x0003D;</mo>", "<mo>+=</mo>"),
    (r"<mi>:</mi>", '<mo lspace="0.25em" rspace="0.25em">:</mo>'),
    (r"<mo>(&#x0007C;|&#x0002F;|&#x022A4;|′)</mo>", _TIGHT + r"\1</mo>"),
    (rf"({_STARTS})<mo>&#x02212;</mo>", r'\1<mo form="prefix">&#x02212;</mo>'),
    (r"<mo>&#x002D9;</mo>", _DOTS.format(".")),
    (r"<mo>&#x000A8;</mo>", _DOTS.format("..")),
    (r"<mi>(&#x003(?:9[0-9A-F]|A[0-9]);)</mi>", r'<mi mathvariant="normal">\1</mi>'),
]
_SECONDS = 120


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
    is_long = formula.width > _FRAGMENT_WIDTH / 2
    lines = paper_lines(formula, _INLINE_WIDTH) if is_long else [formula]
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


def mathml(formula: Math, display: str) -> str:
    """`display` is "block" or "inline"."""
    from latex2mathml.converter import convert

    source = formula.latex
    for ours, theirs in _SPELLINGS.items():
        source = source.replace(ours, theirs)
    # In a group of its own, a matrix's brackets do not stretch to the tallest thing in the line.
    source = re.sub(r"\\end\{\w+\}", r"\g<0>}", source).replace(r"\begin{", r"{\begin{")
    markup = convert(source, display=display)
    for pattern, replacement in _MENDS:
        markup = re.sub(pattern, replacement, markup)
    return re.sub(r'<mi mathvariant="bold-italic">(.*?)</mi>', _bold, markup)


def _bold(found: re.Match[str]) -> str:
    """Browsers know no `mathvariant` but "normal", so a bold letter is a character of its own."""
    words = unicodedata.name(html.unescape(found[1])).replace("GREEK ", "").replace("LETTER ", "")
    try:
        return f"<mi>{unicodedata.lookup(f'MATHEMATICAL BOLD ITALIC {words}')}</mi>"
    except KeyError:
        return found[0]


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
