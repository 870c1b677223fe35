"""The manual's snippets run, page by page, in an empty folder."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import symfem as sf

pytestmark = pytest.mark.checked
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)( notest)?\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def snippets(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [
        (kind, text)
        for kind, skipped, text in blocks
        if not skipped and kind in ("python", "toml", "sh")
    ]


def run_command(line):
    words = shlex.split(line, comments=True)
    if ">" in words:
        words = words[: words.index(">")]
    run = subprocess.run(
        [sys.executable, "-m", *words], capture_output=True, text=True, timeout=600
    )
    assert run.returncode == 0, f"{line}\n{run.stdout}\n{run.stderr}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in snippets(page):
        if kind == "python":
            if named := re.match(r"# (\S+\.py)\n", text):
                Path(named[1]).write_text(text, "utf-8")
            exec(compile(text, page.name, "exec"), names)
        elif kind == "toml":
            named = re.match(r"# (\S+\.toml)\n", text)
            path = Path(named[1] if named else "snippet.toml")
            path.write_text(text, "utf-8")
            assert isinstance(sf.load(path), sf.Problem)
        else:
            for line in text.splitlines():
                if line.startswith("symfem"):
                    run_command(line)
    plt.close("all")


def test_the_readme_and_the_tutorial_have_snippets():
    assert (
        len(snippets(ROOT / "README.md")) >= 1
        and len(snippets(ROOT / "docs" / "tutorial.md")) >= 10
    )


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text("utf-8")))
        for target in re.findall(r"\]\(([^)#:]+)[)#]", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs" / "python.md").read_text("utf-8")
    members = [name for kind in (sf.Problem, sf.Solution, sf.System) for name in dir(kind)]
    public = [name for name in (*sf.__all__, *members) if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", reference)] == []


def test_the_notebook_is_the_tutorial():
    built = runpy.run_path(str(ROOT / "docs" / "build_notebook.py"))["notebook_text"]()
    assert (ROOT / "docs" / "tutorial.ipynb").read_text("utf-8") == built, (
        "run docs/build_notebook.py"
    )


@pytest.mark.slow
def test_every_object_in_the_notebook_displays_richly(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [set(output.data) for output in outputs if output.output_type == "execute_result"]
    assert len(shown) >= 14
    assert all(kinds & {"text/html", "text/latex", "text/markdown", "image/png"} for kinds in shown)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
