"""Formulas as MathML, which browsers set with no script and no network."""

from __future__ import annotations

import html
import re
import unicodedata

from .maths import Math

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
