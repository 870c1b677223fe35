"""Rebuild the gallery: `python derivations/build.py` writes a .md and a .tex for each .toml."""

from __future__ import annotations

import shutil
import time
import tomllib
from pathlib import Path

import symfem as sf
from symfem.output.document import Figure
from symfem.output.renderers import figure_svg, to_markdown

FOLDER = Path(__file__).resolve().parent
# These are derived after their data have been made to fit a chosen solution.
MANUFACTURED = {"manufactured": "exp(-t)*sin(3x + 1)"}
INTRODUCTION = """\
# A gallery of derivations

Each derivation here was written by symfem from the problem file beside it, with the options of that
file's `[solve]` table. `symfem run` also solves and verifies any of them.
`python derivations/build.py` rebuilds this folder, and a test fails when it is out of date.
[The manual](../docs/derivations.md) explains the steps and the formats.

| Derivation | Equation | Files |
|---|---|---|
"""


def documents(path: Path) -> dict[Path, str]:
    problem = sf.load(path)
    if path.stem in MANUFACTURED:
        problem = problem.manufacture(MANUFACTURED[path.stem])
    derivation = problem.derive()
    files = {path.with_suffix(".tex"): derivation.latex()}

    def address(figure: Figure) -> str:
        """GitHub shows no picture that is embedded in a page."""
        name = f"figures/{path.stem}-{figure.reference.number}.svg"
        files[FOLDER / name] = figure_svg(figure) + "\n"
        return name

    markdown = to_markdown(derivation._document, address)
    return files | {path.with_suffix(".md"): markdown}


def index(paths: list[Path]) -> str:
    return INTRODUCTION + "".join(map(_row, paths))


def _row(path: Path) -> str:
    file, name = tomllib.loads(path.read_text(encoding="utf-8")), path.stem
    equations = file["equation"] if isinstance(file["equation"], list) else [file["equation"]]
    typed = ", ".join(f"`{equation}`" for equation in equations)
    links = f"[problem]({name}.toml), [LaTeX]({name}.tex)"
    return f"| [{file['title']}]({name}.md) | {typed} | {links} |\n"


def main() -> None:
    paths = sorted(FOLDER.glob("*.toml"))
    files = {FOLDER / "README.md": index(paths)}
    for path in paths:
        started = time.process_time()
        files |= documents(path)
        print(f"{path.name:<28}{time.process_time() - started:5.2f} s")
    shutil.rmtree(FOLDER / "figures", ignore_errors=True)
    (FOLDER / "figures").mkdir()
    for path, text in files.items():
        path.write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote {len(files)} files in {FOLDER}")


if __name__ == "__main__":
    main()
