"""Rebuild docs/pictures: run the examples that the gallery shows, and draw the problem files."""

import contextlib
import io
import re
import runpy
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import symfem as sf

EXAMPLES = Path(__file__).resolve().parent
DOCS = EXAMPLES.parent / "docs"


def draw_rod():
    rod = sf.load(EXAMPLES / "rod.toml").replace(title=None).solve(steps=20)
    figure = plt.figure(figsize=(11, 4), layout="constrained")
    rod.plot(t=[0.2, 0.4, 0.6, 0.8, 1], ax=figure.add_subplot(1, 2, 1))
    rod.plot(kind="surface", ax=figure.add_subplot(1, 2, 2, projection="3d"))
    figure.savefig("rod.png", dpi=140)


def draw_modes():
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
    membrane = sf.load(EXAMPLES / "l-shape.toml").replace(title=None)
    for ax, mode in zip(axes, membrane.modes(3), strict=True):
        mode.plot(ax=ax)
    figure.savefig("l-shape.png")
    ax = None
    for mode in sf.load(EXAMPLES / "cantilever.toml").modes(3):
        ax = mode.plot(ax=ax)
    ax.figure.savefig("cantilever.png")


def draw_solids_and_flows():
    cook = sf.load(EXAMPLES / "cook.toml").solve(cells=20)
    cook.plot("sigma[0, 1]", kind="deformed").figure.savefig("cook.png")
    sf.load(EXAMPLES / "kovasznay.toml").solve().plot().figure.savefig("kovasznay.png")
    sf.load(EXAMPLES / "cavity.toml").solve().plot("u").figure.savefig("cavity.png")
    cube = sf.Problem("-lap(u) = 1", domain=sf.Box(), boundary={"all": "u = 0"})
    cube.solve(degree=2).plot().figure.savefig("cube.png")


def draw_shapes():
    flow = sf.load(EXAMPLES / "cylinder.toml").solve()
    flow.plot("u").figure.savefig("cylinder.png")
    strip = sf.load(EXAMPLES / "plate-with-hole.toml").solve()
    strip.plot("sigma[0, 0]").figure.savefig("plate-with-hole.png")
    sf.load(EXAMPLES / "cooled-block.toml").solve().plot().figure.savefig("cooled-block.png")


def draw_recipes():
    names = {}
    for code in re.findall(r"(?s)```python\n(.*?)```", (DOCS / "recipes.md").read_text("utf-8")):
        exec(code, names)


def draw_derivation():
    """It needs pdflatex and pdftoppm."""
    sf.load(EXAMPLES.parent / "derivations" / "elasticity.toml").derive().save("chapter.pdf")
    subprocess.run(["pdftoppm", "-r", "90", "-png", "chapter.pdf", "page"], check=True)
    pages = [np.asarray(Image.open(f"page-{k}.png"))[75:-85, 60:-60] for k in (2, 3)]
    Image.fromarray(np.hstack(pages)).quantize(64).save("derivation.png")


def rebuild():
    pages = DOCS / "gallery.md", DOCS / "recipes.md", EXAMPLES.parent / "README.md"
    texts = (page.read_text("utf-8") for page in pages)
    wanted = {name for text in texts for name in re.findall(r"pictures/(.*?)\)", text)}
    for example in sorted(EXAMPLES.glob("*.py")):
        if any(name.startswith(example.stem) for name in wanted):
            runpy.run_path(str(example))
            plt.close("all")
    draw_rod()
    draw_modes()
    draw_solids_and_flows()
    draw_shapes()
    draw_recipes()
    draw_derivation()
    for name in wanted:
        shutil.copyfile(name, DOCS / "pictures" / name)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SymfemWarning)  # some examples are unstable on purpose
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        rebuild()
