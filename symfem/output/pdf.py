"""LaTeX source to a PDF file, by the user's own pdflatex."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

from ..base.errors import ProblemError
from ..base.files import PathLike, replacing

_SECONDS = 120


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
        try:
            run = subprocess.run(
                [*command, "document.tex"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise ProblemError(f'pdflatex took over {_SECONDS} s to write "{path}".') from None
        if run.returncode:
            log = run.stdout.decode(errors="replace").splitlines()
            reason = next((line[2:] for line in log if line.startswith("! ")), "no reason given")
            raise ProblemError(f'pdflatex could not write "{path}": {reason}')
        shutil.copyfile(Path(folder, "document.pdf"), scratch)
