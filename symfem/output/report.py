"""The report of a whole run: one HTML file that needs no script and no network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

from .. import __version__
from .renderers import html_file, style_sheet

Tone = Literal["good", "doubtful", "bad", "plain"]
_NO_ICON = '<link rel="icon" href="data:,">\n'  # or a browser would ask a server for one


@dataclass(frozen=True)
class SummaryCard:
    """A card at the head of the report. All of it is text."""

    topic: str
    headline: str
    detail: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Section:
    heading: str
    body: str  # HTML
    findings: Sequence[SummaryCard] = ()

    @property
    def anchor(self) -> str:
        return self.heading.lower().replace(" ", "-")


def report_page(title: str, sections: Sequence[Section], warnings: Sequence[str]) -> str:
    links = "".join(f'<a href="#{part.anchor}">{escape(part.heading)}</a>' for part in sections)
    cards = "".join(_card(part, card) for part in sections for card in part.findings)
    body = "\n".join(
        f'<section id="{part.anchor}">\n<h2>{escape(part.heading)}</h2>\n{part.body}\n</section>'
        for part in sections
    )
    page = f"""<header>
<h1>{escape(title)}</h1>
<div class="findings">{cards}</div>
{"".join(notice(f"Warning: {warning}", "doubtful") for warning in warnings)}
</header>
<nav>{links}</nav>
<main>
{body}
</main>
<footer>Written by symfem {__version__}</footer>"""
    return html_file(title, page, style_sheet("report.css") + _NO_ICON)


def _card(section: Section, finding: SummaryCard) -> str:
    return (
        f'<a class="finding {finding.tone}" href="#{section.anchor}">'
        f"<small>{escape(finding.topic)}</small><strong>{escape(finding.headline)}</strong>"
        f"<span>{escape(finding.detail)}</span></a>"
    )


def notice(message: str, tone: Tone) -> str:
    """The lines after the first may underline a formula, so they keep their columns."""
    first, _, rest = message.partition("\n")
    more = f"<pre>{escape(rest)}</pre>" if rest else ""
    return f'<div class="notice {tone}"><p>{escape(first)}</p>{more}</div>'


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    items = (f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in pairs)
    return f'<dl class="facts">{"".join(items)}</dl>'


def folded(summary: str, body: str, is_open: bool = False) -> str:
    """`summary` is text, and `body` is HTML."""
    return f"<details{' open' * is_open}><summary>{escape(summary)}</summary>\n{body}\n</details>"


def figure(content: str, caption: str) -> str:
    """`content` is HTML, and `caption` is text."""
    below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return f"<figure>{content}{below}</figure>"
