"""A document as Markdown, HTML with MathML, or terminal text."""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from base64 import b64encode
from collections.abc import Callable
from functools import partial
from importlib import resources

from ..base.errors import printable
from .document import Block, Document, Figure, Grid, Heading, Paragraph
from .drawing import to_svg
from .latex import aligned_lines
from .maths import Math, columns, paper_lines, terminal_lines

TERMINAL_COLUMNS = 88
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


def _spans(block: Paragraph, text: Callable[[str], str], maths: Callable[[Math], str]) -> str:
    return "".join(
        maths(span) if isinstance(span, Math) else text(str(span)) for span in block.spans
    )


def _plain(block: Paragraph) -> str:
    return _spans(block, printable, lambda formula: formula.text)


def figure_svg(block: Figure) -> str:
    return to_svg(block.drawing, _plain(block.caption))


def _embedded(block: Figure) -> str:
    return f"data:image/svg+xml;base64,{b64encode(figure_svg(block).encode()).decode()}"


def to_markdown(document: Document, address: Callable[[Figure], str] = _embedded) -> str:
    """With `$` and `$$` around mathematics, which GitHub and Jupyter both set."""
    title = [f"# {escape_markdown(document.title)}"] if document.title else []
    return "\n\n".join([*title, *(_markdown_block(b, address) for b in document.blocks)]) + "\n"


def escape_markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]#|~]", r"\\\g<0>", re.sub(r"\s+", " ", text))
    return html.escape(text, quote=False).replace("$", "<span>$</span>")


def _markdown_block(block: Block, address: Callable[[Figure], str]) -> str:
    if isinstance(block, Heading):
        return f"{'#' * (block.level + 1)} {escape_markdown(block.text)}"
    if isinstance(block, Paragraph):
        return _spans(block, escape_markdown, lambda formula: f"${_unmarked(formula.latex)}$")
    if isinstance(block, Figure):
        image = f'<p align="center"><img alt="{block.reference}" src="{address(block)}"></p>'
        return f"{image}\n\n**{block.reference}.** {_markdown_block(block.caption, address)}"
    if isinstance(block, Grid):
        rows = [[f"${_unmarked(e.latex)}$" * bool(e.pieces) for e in row] for row in block.rows]
        rows.insert(1, [":-:"] * len(rows[0]))
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)
    lines = [_unmarked(line) for formula in block.formulas for line in aligned_lines(formula)]
    # Some browsers set a formula with a tag as one column of symbols.
    tag = f" \\qquad \\text{{{block.reference}}}" if block.reference else ""
    if len(lines) == 1:
        return f"$$\n{lines[0].removeprefix('& ')}{tag}\n$$"
    return "$$\n\\begin{aligned}\n" + " \\cr\n".join(lines) + f"\n\\end{{aligned}}{tag}\n$$"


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
    inline = partial(mathml, display="inline")
    if isinstance(block, Heading):
        tag = f"h{block.level + top_level - 1}"
        return f"<{tag}>{html.escape(block.text)}</{tag}>"
    if isinstance(block, Paragraph):
        return f"<p>{_spans(block, html.escape, inline)}</p>"
    if isinstance(block, Figure):
        caption = f"{block.reference}. {_spans(block.caption, html.escape, inline)}"
        return f"<figure>{figure_svg(block)}<figcaption>{caption}</figcaption></figure>"
    if isinstance(block, Grid):
        rows = (
            "".join(f"<t{kind}>{inline(entry) if entry.pieces else ''}</t{kind}>" for entry in row)
            for row, kind in zip(block.rows, "h" + "d" * len(block.rows), strict=False)
        )
        return f'<div class="grid"><table><tr>{"</tr><tr>".join(rows)}</tr></table></div>'
    lines = (
        f'<div class="{"continued" if k else "line"}">{mathml(line, "block")}</div>'
        for formula in block.formulas
        for k, line in enumerate(paper_lines(formula))
    )
    shown = f'<div class="display"><div>{"".join(lines)}</div></div>'
    if not block.reference:
        return shown
    return f'<div class="numbered">{shown}<span>{block.reference}</span></div>'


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
    if isinstance(block, Figure):
        return _terminal_block(Paragraph(("[", block.reference, ". ", *block.caption.spans, "]")))
    if isinstance(block, Grid):
        sizes = [max(len(e.text) for e in column) for column in zip(*block.rows, strict=True)]
        cells = (map(str.center, (entry.text for entry in row), sizes) for row in block.rows)
        return "\n".join(f"    {'   '.join(row)}".rstrip() for row in cells)
    shown = [
        textwrap.indent(line.text, "      " if k else "    ")
        for formula in block.formulas
        for k, line in enumerate(terminal_lines(formula, TERMINAL_COLUMNS - 6))
    ]
    text = ("\n\n" if any("\n" in line for line in shown) else "\n").join(shown)
    text = re.sub(r" +$", "", text, flags=re.MULTILINE)
    if not block.reference:
        return text
    tag = str(block.reference)
    room = TERMINAL_COLUMNS - columns(text.rpartition("\n")[2])
    return text + (tag.rjust(room) if room > len(tag) + 1 else "\n" + tag.rjust(TERMINAL_COLUMNS))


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
