"""A derivation, in every format."""

from __future__ import annotations

from pathlib import Path

from ..errors import ProblemError, listing, suggestion
from ..files import PathLike, write_text
from ..output.document import Document
from ..output.pdf import write_pdf
from ..output.renderers import html_page, to_html_body, to_latex, to_markdown, to_terminal

_SUFFIXES = (".tex", ".md", ".html", ".pdf", ".txt")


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
        match suffix := Path(path).suffix.lower():
            case ".pdf":
                write_pdf(path, self.latex())
            case ".tex":
                write_text(path, self.latex())
            case ".md":
                write_text(path, self.markdown())
            case ".html":
                write_text(path, html_page(self._document.title or "Derivation", self._html_body()))
            case ".txt":
                write_text(path, f"{self}\n")
            case _:
                raise ProblemError(
                    f'Cannot save a derivation as "{path}". Its name must end in '
                    f"{listing(_SUFFIXES, 'or')}.{suggestion(suffix, _SUFFIXES)}"
                )
