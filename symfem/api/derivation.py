"""A derivation, in every format."""

from __future__ import annotations

from functools import partial

from ..base.files import PathLike, read_suffix, write_text
from ..output.document import Document
from ..output.latex import to_latex, write_pdf
from ..output.renderers import html_page, to_html_body, to_markdown, to_terminal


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
        page = partial(html_page, self._document.title or "Derivation")
        texts = {".tex": self.latex, ".md": self.markdown}
        texts |= {".html": lambda: page(self._html_body()), ".txt": lambda: f"{self}\n"}
        suffix = read_suffix(path, [*texts, ".pdf"], "A derivation")
        if suffix == ".pdf":
            write_pdf(path, self.latex())
        else:
            write_text(path, texts[suffix]())
