"""A program as the solver: it is run once for each case, and its table is read."""

from __future__ import annotations

import os
import re
import shlex
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from ..base.errors import ProblemError, SolveError, listing, printable
from ..io.formats.gmsh_writer import gmsh_text
from ..language.options import real_number
from .plan import VerificationPlan
from .result_tables import read_result_file
from .solver_runs import Case

_FIELDS = "cells", "steps", "until", "output", "mesh"
_FIELD = re.compile(r"\{(\w+)\}")
_TAIL = 1500  # bytes of its output that a message shows


def words_of(command: Any) -> list[str]:
    """Split once, as a shell would. The program runs elsewhere, so files get their whole paths."""
    if isinstance(command, list | tuple):
        words = [*map(str, command)]
    elif not isinstance(command, str):
        raise ProblemError(
            f'command is text, as in "./solver {{cells}} {{output}}", not {command!r}.'
        )
    else:
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise ProblemError(f"The command cannot be split into words: {error}.") from None
    if unknown := {name for word in words for name in _FIELD.findall(word)} - {*_FIELDS}:
        known = listing(f"{{{name}}}" for name in _FIELDS)
        raise ProblemError(f"A command may hold {known}, but not {{{min(unknown)}}}.")
    return [
        os.path.abspath(word) if os.path.isfile(word) and (k or os.path.dirname(word)) else word
        for k, word in enumerate(words)
    ]


class Command:
    """`precision` is that of the digits which the program writes."""

    def __init__(self, command: Any, timeout: Any, plan: VerificationPlan) -> None:
        self.words, self.plan, self.precision = words_of(command), plan, 0.0
        self.timeout = 600.0 if timeout is None else real_number(timeout, "timeout")
        if plan.pipeline.domain is None:
            raise ProblemError(
                "A command writes a table over a mesh, and this problem has no domain."
            )
        held = {name for word in self.words for name in _FIELD.findall(word)}
        needed = [["output"], ["cells", "mesh"], *[["steps"], ["until"]] * bool(plan.time_order)]
        for names in (names for names in needed if held.isdisjoint(names)):
            raise ProblemError(f"The command needs {' or '.join(f'{{{n}}}' for n in names)}.")

    def __call__(self, case: Case) -> dict[str, Any]:
        assert case.mesh is not None
        with tempfile.TemporaryDirectory(prefix="symfem-case-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            output, words = folder / "result.csv", self._filled(case, folder)
            with (folder / "log.txt").open("w+b") as log:
                problem = self._run(words, folder, log)
                if not problem and not (output.is_file() and output.stat().st_size):
                    problem = "wrote nothing to {output}"
                if problem:
                    log.seek(max(log.seek(0, os.SEEK_END) - _TAIL, 0))
                    lines = log.read().decode(errors="replace").strip().splitlines()
                    tail = "".join(f"\n    {printable(line)}" for line in lines)
                    said = f"Its output ends:{tail}" if tail else "It printed nothing."
                    raise SolveError(f"{shlex.join(words)} {problem}. {said}")
            result = read_result_file(output, self.plan.strong, case.mesh, case.until is not None)
        self.precision = result.precision
        return {name: (own.points, own.values) for name, own in result.samples.items()}

    def _filled(self, case: Case, folder: Path) -> list[str]:
        """A word that is just {cells} becomes one word for each axis, if they differ."""
        counts = case.cells if isinstance(case.cells, tuple) else (case.cells,)
        counts = counts[:1] if len(set(counts)) == 1 else counts
        values = {"output": folder / "result.csv", "mesh": folder / "mesh.msh"}
        texts = {name: str(path) for name, path in values.items()}
        texts |= {"steps": str(case.steps or 0), "until": repr(float(case.until or 0))}
        texts["cells"] = ",".join(map(str, counts))
        whole = " ".join(self.words)
        if "{cells}" in whole and case.cells is None:
            raise ProblemError(
                "This domain is a mesh, so the command takes {mesh}, and no {cells}."
            )
        if "{mesh}" in whole and case.mesh is not None:
            values["mesh"].write_text(gmsh_text(case.mesh), encoding="utf-8")
        words: list[str] = []
        for word in self.words:
            if word == "{cells}":
                words += map(str, counts)
            else:
                words.append(_FIELD.sub(lambda field: texts[field[1]], word))
        return words

    def _run(self, words: list[str], folder: Path, log: Any) -> str:
        """What went wrong, if anything did."""
        try:
            process = subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise ProblemError(f'Cannot run "{self.words[0]}": {error.strerror}.') from None
        try:
            status = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            return f"was stopped after {self.timeout:g} s; timeout allows it more"
        finally:
            if process.poll() is None:
                # With the processes that it started, as mpirun does.
                os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
                process.wait()
        if status < 0:
            return f"was ended by signal {-status}"
        return f"failed with status {status}" if status else ""
