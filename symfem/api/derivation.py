"""A derivation, in every format."""

from __future__ import annotations

from ..base.files import PathLike, write_text
from ..io.paths import read_suffix
from ..output.document import Document
from ..output.pdf import write_pdf
from ..output.renderers import html_page, to_html_body, to_latex, to_markdown, to_terminal


class Displayed:
    """A document that prints as text, and that a notebook sets as mathematics."""

    def __init__(self, document: Document) -> None:
        self._document = document

    def __repr__(self) -> str:
        return to_terminal(self._document)

    def _repr_markdown_(self) -> str:
        return to_markdown(self._document)

    def _html_body(self) -> str:
        return to_html_body(self._document)


class Derivation(Displayed):
    """The steps from the strong form to the discrete system."""

    def latex(self, fragment: bool = False) -> str:
        """A whole document or, with `fragment`, sections to include in one that loads amsmath."""
        return to_latex(self._document, fragment)

    def markdown(self) -> str:
        return to_markdown(self._document)

    def save(self, path: PathLike) -> None:
        """Write a `.tex`, `.md`, `.html`, `.txt` or, with pdflatex installed, `.pdf` file."""
        texts = {".tex": self.latex, ".md": self.markdown, ".html": self._page, ".txt": self._text}
        suffix = read_suffix(path, [*texts, ".pdf"], "A derivation")
        if suffix == ".pdf":
            write_pdf(path, self.latex())
        else:
            write_text(path, texts[suffix]())

    def _page(self) -> str:
        return html_page(self._document.title or "Derivation", self._html_body())

    def _text(self) -> str:
        return f"{self}\n"
