"""The commands, their flags and the flags' values. Nothing heavy is imported, for `--help`."""

from __future__ import annotations

import argparse
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NoReturn

from .. import __version__
from ..base.errors import ProblemError, listing, suggestion

_DESCRIPTION = "From a typed differential equation to its derivation, solution and verdict."
_EXAMPLES = """\
examples:
  symfem new rod                    write the starter file rod.toml
  symfem run rod.toml               derive, solve, verify, and write rod.html
  symfem derive "-u'' = f(x)"       show the working for a bare equation

exit status: 0 done, 1 a solve or verification did not succeed, 2 bad input."""

OPTION_FLAGS = {
    "cells": ("N", "cells along each side, or one number for each axis: 20,10"),
    "refine": ("N", "uniform refinements of the mesh"),
    "cell_type": ("NAME", "quadrilateral or hexahedron, for a rectangle or a box"),
    "degree": ("N", "the elements' degree, or one for each unknown: u=2,p=1"),
    "element": (
        "NAME",
        "lagrange, discontinuous, nedelec or raviart-thomas, or one for each unknown",
    ),
    "stabilization": ("NAME", "none or supg"),
    "method": ("NAME", "fem, fd or shooting"),
    "mass": ("NAME", "consistent or lumped"),
    "quadrature": ("RULE", "a polynomial degree, trapezoid, midpoint or simpson"),
    "guess": ("FORMULA", "where Newton's method starts"),
    "seed": ("N", "for random() in an initial condition"),
    "start": ("T", "the time of the initial state; with an earlier end, time runs backward"),
    "stop": ("CONDITION", "end where this first holds: 'u(0.5) < 0.1'"),
    "until": ("T", "the end time"),
    "times": ("T,...", "the times to keep: 0.1,0.2"),
    "steps": ("N", "the number of fixed steps"),
    "dt": ("DT", "the length of fixed steps"),
    "rtol": ("TOL", "the relative tolerance of adaptive steps"),
    "atol": ("TOL", "the absolute tolerance of adaptive steps"),
    "theta": ("THETA", "the weight of the new time in the theta scheme"),
    "time_data": ("NAME", "weighted or sampled"),
    "scheme": ("NAME", "crank-nicolson, backward-euler, forward-euler, newmark, BDF, RK45, ..."),
    "tolerance": ("TOL", "refine until the estimated relative error is below this"),
    "check": ("true|false", "whether to estimate the error (true)"),
}
_ASSIGNMENT = re.compile(r"\s*([^\W\d]\w*(?:\([\w\s,]*\))?)\s*=(?!=)(.*)", re.DOTALL)


class _Answered(Exception):
    """`--help` or `--version` has been printed."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **arguments: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **arguments)

    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        raise _Answered


def read_arguments(words: list[str]) -> argparse.Namespace | None:
    """None if help or the version was all that was asked for."""
    program, commands = _parsers()
    words = _command_first(words or ["--help"])
    if words[0] not in (*commands, "-h", "--help", "--version"):
        raise _unknown_command(words[0], list(commands))
    try:
        if words[0] not in commands:
            program.parse_args(words[:1])
        parser = commands[words[0]]
        arguments, extra = parser.parse_known_intermixed_args(list(_shielded(words[1:], parser)))
    except _Answered:
        return None
    if extra:
        raise ProblemError(
            f'"{extra[0].strip()}" is one word too many. A list is written with commas, as in '
            "--times 0.1,0.2, and a formula with spaces goes in quotes."
        )
    arguments.command = words[0]
    return arguments


def _command_first(words: list[str]) -> list[str]:
    if words[0] == "--json" and words[1:]:
        return [*words[1:], "--json"]
    return [*words[1:2], "--help"] if words[0] == "help" else words


def _unknown_command(word: str, commands: list[str]) -> ProblemError:
    if word.lower().endswith(".toml"):
        mend = f' Did you mean "symfem run {word}"?'
    else:
        mend = suggestion(word, [*commands, "--help", "--version"])
    return ProblemError(
        f'There is no command "{word}".{mend} The commands are {listing(commands)}.'
    )


def _shielded(words: list[str], parser: argparse.ArgumentParser) -> Iterator[str]:
    """Refuse unknown flags, and hide the minus sign of a formula from argparse behind a space."""
    flags = parser._option_string_actions
    for index, word in enumerate(words):
        previous = flags.get(words[index - 1]) if index else None
        is_value = previous is not None and previous.nargs is None and not word.startswith("--")
        flag = word.partition("=")[0] if word.startswith(("--", "-o=")) else word
        if word == "--":
            yield from (f" {rest}" for rest in words[index + 1 :])
            return
        if is_value or not re.fullmatch(r"(?:--?|[–—]-?)[A-Za-z][\w-]*", flag):
            yield f" {word}" if word.startswith("-") else word
        elif flag in flags:
            yield word
        else:
            raise ProblemError(
                f"{parser.prog} has no flag {flag}.{suggestion(flag, flags)} "
                f"See {parser.prog} --help."
            )


def _parsers() -> tuple[_Parser, dict[str, argparse.ArgumentParser]]:
    program = _Parser(prog="symfem", description=_DESCRIPTION, epilog=_EXAMPLES)
    program.add_argument("--version", action="version", version=f"symfem {__version__}")
    group = program.add_subparsers(title="commands", metavar="COMMAND")
    for name, (summary, output, parts) in _COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        parser = group.add_parser(name, help=summary, description=sentence)
        parser.register("type", None, lambda word: word.removeprefix(" "))
        parser.add_argument("-o", "--output", metavar="PATH", help=output)
        parser.add_argument("--json", action="store_true", help="print the results as JSON")
        for add_flags in parts:
            add_flags(parser)
        parser.usage = f"%(prog)s {parser._get_positional_actions()[0].metavar} [flags]"
    return program, dict(group.choices)


def _file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="FILE", nargs=1, help="a problem file")
    _set(parser)


def _file_or_equations(parser: argparse.ArgumentParser) -> None:
    summary = "a problem file, or equations in quotes"
    parser.add_argument("problem", metavar="FILE|EQUATION", nargs="+", help=summary)
    _set(parser)
    add = parser.add_argument_group("for a bare equation").add_argument
    add("--dim", choices="0123", help="no domain, or the unit interval, square or cube")
    add("--unknowns", metavar="NAMES", help="if the guess is wrong: T, or u=vector,p")


def _set(parser: argparse.ArgumentParser) -> None:
    summary = "override a given value"
    parser.add_argument("--set", metavar="NAME=VALUE", action="append", default=[], help=summary)


def _options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("options, which override the file's [solve] table")
    for name, (metavar, summary) in OPTION_FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=summary)


def _modes(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for eigenvalues, as when lambda has no value").add_argument
    add("--count", metavar="N", help="how many to find (6)")
    add("--near", metavar="NUMBER", help="find those nearest this number (0)")
    add("--eigenvalue", metavar="NAME", help="the eigenvalue's name (lambda)")


def _mode_to_write(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mode", metavar="K", help="the mode that -o writes, counted from 0")


def _exact(parser: argparse.ArgumentParser) -> None:
    summary = 'the solution to manufacture: "sin(x)", or "u=x,p=y"'
    add = parser.add_argument
    add("--exact", metavar="FORMULA", help=summary)
    add("--within", metavar="RANGES", help='the values that it covers: "T=[300,1200]"')
    add("--keep", metavar="NAMES", help="the unknowns and places that get no new data: p,bottom")


def _solver(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--solver", metavar="MODULE:FUNCTION", help="judge this solver, not ours")
    parser.add_argument(
        "--command",
        dest="program",
        metavar="WORDS",
        help="judge this program: './solver {cells} {output}'",
    )
    parser.add_argument("--timeout", metavar="SECONDS", help="for each run of that program")
    parser.add_argument("--values", metavar="KIND", help="what it returns: points or averages")
    parser.add_argument("--norm", metavar="NORM", help="to judge it in: L2 or max")
    parser.add_argument("--order", metavar="N", help="the order to expect; in space and time: 2,1")


def _results(parser: argparse.ArgumentParser) -> None:
    summary = "judge tables of coordinates and values, one for each mesh"
    parser.add_argument("--results", metavar="TABLE", nargs="+", action="extend", help=summary)


def _language(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    languages = (
        "numpy, c, cpp, fortran, matlab, julia, fenicsx; data: ufl, ngsolve, moose, openfoam"
    )
    add("--to", metavar="LANGUAGE", required=True, help=languages)
    add("--part", metavar="data", help="write the manufactured data alone")
    add("--manufacture", action="store_true", help="with the data that verify --results expects")


def _name(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the file is NAME.toml")


# Each command's summary, what -o means for it, and its groups of flags.
_COMMANDS: dict[str, tuple[str, str, tuple[Any, ...]]] = {
    "run": (
        "derive, solve, verify, and write one report with plots",
        "the report; by default the file's name with .html, in this folder",
        (_file, _options, _modes),
    ),
    "derive": (
        "show the working, from the strong form to the matrices",
        "write .tex, .md, .html, .pdf or .txt",
        (_file_or_equations, _options),
    ),
    "solve": (
        "solve the problem, or find its eigenvalues",
        "values (.csv, .npz, .vtu, .pvd), a picture (.png, .svg, .pdf) or a film (.gif, .mp4)",
        (_file, _mode_to_write, _options, _modes),
    ),
    "verify": (
        "check the rates of convergence on a manufactured solution",
        "write the report",
        (_file_or_equations, _exact, _solver, _results, _options),
    ),
    "export": (
        "write element routines or manufactured data in another language",
        "the source file",
        (_file, _language, _exact, _options),
    ),
    "graph": ("show the pipeline's stages", "write .mmd (Mermaid), .md or .svg", (_file,)),
    "testgen": (
        "write a pytest file of manufactured-solution tests",
        "the test file; by default test_ and the file's name, in this folder",
        (_file, _exact, _solver, _options),
    ),
    "new": ("write a starter problem file", "the file, if it is not NAME.toml", (_name,)),
}


def flag_values(arguments: Namespace, names: Iterable[str] = OPTION_FLAGS) -> dict[str, Any]:
    """Those of the named flags that were given, by default the shared options."""
    typed = {name: getattr(arguments, name, None) for name in names}
    return {name: _value(text, name) for name, text in typed.items() if text is not None}


def _value(text: str, name: str) -> Any:
    if name == "stop":
        return text
    if name == "keep":
        return [item.strip() for item in split_items(text) if item.strip()]
    if name == "within" and _ASSIGNMENT.match(text):
        ranges = assignments([text], "--within").items()
        return {key: _value(ends.strip().strip("()"), "ends") for key, ends in ranges}
    if _ASSIGNMENT.match(text):
        return {key: _number(value) for key, value in assignments([text], f"--{name}").items()}
    if name in ("guess", "exact"):
        return text
    if listed := re.fullmatch(r"\s*\[(.*)\]\s*", text):
        return [_number(item) for item in split_items(listed[1])]
    items = [_number(item) for item in split_items(text)]
    return items if len(items) > 1 else items[0]


def _number(text: str) -> Any:
    """Other text stays as it is, for a word or a formula such as `2*pi`."""
    if re.fullmatch(r"[-+.0-9eE]+", text):
        for kind in int, float:
            with suppress(ValueError):
                return kind(text)
    return text


def split_items(text: str) -> list[str]:
    """Split at the commas that are in no bracket."""
    items, depth = [""], 0
    for sign in text:
        depth += (sign in "([") - (sign in ")]")
        if sign == "," and not depth:
            items.append("")
        else:
            items[-1] += sign
    return [item.strip() for item in items]


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """`k=2,c=1 + x` by name; of two values for one name, the later wins."""
    found = {}
    for text in texts:
        for item in split_items(text):
            if not (match := _ASSIGNMENT.fullmatch(item)):
                raise ProblemError(
                    f'{flag} takes NAME=VALUE, as in k=2.5 or "k=1 + x,c=2", not "{text}".'
                )
            found[match[1]] = match[2].strip()
    return found
