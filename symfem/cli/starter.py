"""`symfem new`."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from pathlib import Path

from ..base.errors import ProblemError
from ..base.files import write_text
from .console import Console

_STARTER = """\
format = 1
title = {title}

# As on paper: u_t, u_xx, (k*u_x)_x, u'', lap(u), div(k*grad(u)).
equation = "u_t - (k*u_x)_x = f"

# Or rectangle = [[0, 1], [0, 2]], box, polygon, disk = 1, mesh = "part.msh".
# Shapes combine: minus = [{{ disk = [0.1, [0.5, 1]], name = "hole" }}], plus, within.
domain = {{ interval = [0, 1] }}

initial = "u = sin(pi*x)"

# If you know the solution, the error is measured: exact = "..."

# Numbers or formulas. Try another value with --set k=2.
[given]
k = "1 + x"
f = 1

# A value, a flux or a mix of both. A side that is left out has zero flux.
[boundary]
left = "u = 0"
right = "k*u_x = -2*u"

# Defaults for the flags of the same names.
# With tolerance = 1e-6 and no degree, the mesh and the degree are chosen for you.
[solve]
cells = 40
degree = 1
until = 0.5
"""


def new(arguments: Namespace, console: Console) -> int:
    name = arguments.name
    if not os.path.basename(name).strip(". "):
        raise ProblemError(f'Give the problem a name, as in symfem new rod, not "{name}".')
    named = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    path = Path(arguments.output or named)
    if os.path.lexists(path):
        raise ProblemError(f'"{path}" exists already, and is left as it is. Choose another name.')
    title = "".join(letter for letter in named.stem if letter.isprintable())
    write_text(path, _STARTER.format(title=json.dumps(title, ensure_ascii=False)))
    console.wrote(path)
    console.say(f"Edit it, and then: symfem run {path}")
    return 0
