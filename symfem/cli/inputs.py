"""What a command reads, and the check that it writes over none of it."""

from __future__ import annotations

import importlib
import os
import re
import sys
from argparse import Namespace
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from ..api.loading import load_with_paths
from ..api.problem import Problem
from ..base.errors import ProblemError, listing, suggestion
from ..base.files import read_suffix
from ..kernels.open_names import open_names
from ..language.statement import given_key
from .flags import OPTION_FLAGS, assignments


@dataclass
class Inputs:
    problem: Problem
    paths: list[Path]  # the problem file first
    is_bare: bool = False

    @property
    def stem(self) -> str:
        return self.paths[0].stem

    def output(self, typed: str | None, suffixes: Collection[str] = ()) -> Path | None:
        """The path of `-o`, or None for the terminal."""
        return None if typed in (None, "-") else writable(str(typed), suffixes, self.paths)

    def solver(self, typed: str) -> Any:
        """The function that `module:function` names. The module's file counts as an input."""
        place, _, name = typed.rpartition(":")
        if not place or not name.replace(".", "_").isidentifier():
            raise ProblemError(
                f'--solver is MODULE:FUNCTION, as in my_solver:solve, not "{typed}".'
            )
        module = _imported(place, [path.parent for path in self.paths[:1]])
        if file := getattr(module, "__file__", None):
            self.paths.append(Path(file))
        function = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module)
        if not callable(function):
            known = [key for key, value in vars(module).items() if callable(value)]
            raise ProblemError(f'"{place}" has no function "{name}".{suggestion(name, known)}')
        return function


def read_inputs(arguments: Namespace) -> Inputs:
    given, texts = assignments(arguments.set, "--set"), arguments.problem
    if len(texts) > 1 or (_is_formula(texts[0]) and not os.path.exists(texts[0])):
        inputs = Inputs(_bare(arguments, given), [], is_bare=True)
    else:
        if getattr(arguments, "dim", None) or getattr(arguments, "unknowns", None):
            raise ProblemError("--dim and --unknowns are for a bare equation. A file has its own.")
        problem, paths = load_with_paths(_existing(Path(texts[0])))
        inputs = Inputs(problem.replace(given=given) if given else problem, paths)
    _refuse_unused(given, inputs.problem)
    return inputs


def _is_formula(text: str) -> bool:
    signs = r"[=*^']|^\w_[xyzt]+$|^-?\w+\(.*\)$"
    return bool(re.search(signs, text)) and not text.lower().endswith(".toml")


def _bare(arguments: Namespace, given: dict[str, str]) -> Problem:
    from .bare import bare_problem

    if not hasattr(arguments, "dim"):
        raise ProblemError(
            f"symfem {arguments.command} takes a problem file, which `symfem new NAME` starts. "
            "Only derive and verify take a bare equation."
        )
    equations = [part for text in arguments.problem for part in text.split(";") if part.strip()]
    if len(equations) != 1 and not (equations and all("=" in text for text in equations)):
        raise ProblemError(
            "Give one problem file, or equations that each stand in quotes, as in "
            f'symfem {arguments.command} "u_t = u_xx". A list after a flag is written with commas.'
        )
    return bare_problem(equations, arguments.dim, arguments.unknowns, given)


def _existing(path: Path) -> Path:
    if not os.path.exists(path):
        is_folder = os.path.isdir(path.parent)
        beside = [str(other) for other in path.parent.glob("*.toml")] if is_folder else []
        raise ProblemError(f'There is no file "{path}".{suggestion(f"{path}", beside)}')
    return path


def names_without_value(problem: Problem) -> list[str]:
    strong = problem._pipeline.strong
    places = [condition for _, condition in strong.place_conditions]
    in_bounds = getattr(problem._pipeline.domain, "_open_names", ())
    return sorted({*open_names([*strong.formulas(), *places], strong), *in_bounds})


def _refuse_unused(given: Iterable[str], problem: Problem) -> None:
    for key in given:
        used = problem._pipeline.used_given
        if (name := given_key(key)[0]) not in used:
            names = sorted({*used, *names_without_value(problem)})
            flag = f"--{name.replace('_', '-')}"
            mend = f" The option is {flag}." if name in OPTION_FLAGS else suggestion(name, names)
            raise ProblemError(
                f'--set: the problem does not use "{name}". It uses {listing(names)}.{mend}'
            )


def _imported(place: str, others: Iterable[Path]) -> Any:
    """A module by its path, or by its name: in this folder, in the `others`, or installed."""
    is_path = place.endswith(".py")
    folder, name = (Path(place).parent, Path(place).stem) if is_path else (Path(), place)
    sys.path[:0] = [str(path.absolute()) for path in (folder, *(() if is_path else others))]
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            beside = [path.stem for path in folder.glob("*.py")]
            raise ProblemError(
                f'There is no module "{name}", in "{folder.absolute()}" or installed.'
                + suggestion(name, beside)
            ) from None
        raise ProblemError(f'Importing "{place}" raised {type(error).__name__}: {error}') from None


def writable(typed: str, suffixes: Collection[str], inputs: Iterable[Path]) -> Path:
    """Checked before the work starts, so that none is lost."""
    path = Path(os.path.expanduser(typed))
    if reason := _obstacle(path, inputs):
        raise ProblemError(f'Cannot write "{typed}": {reason}.')
    if suffixes:
        read_suffix(path, suffixes, "This command's output")
    return path


def _obstacle(path: Path, inputs: Iterable[Path]) -> str | None:
    if not os.path.isdir(path.parent):
        return f'there is no folder "{path.parent}"'
    if os.path.exists(path):
        if any(os.path.exists(source) and path.samefile(source) for source in inputs):
            return "it is an input of this command"
        if not path.is_file():
            return "it is not an ordinary file"
    is_locked = os.path.exists(path) and not os.access(path, os.W_OK)
    if is_locked or not os.access(path.parent, os.W_OK):
        return "it or its folder is read-only"
    return None
