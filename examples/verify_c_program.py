"""Verify a C program: export manufactured data, compile it with them, and judge what it prints."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import symfem as sf

problem = sf.Problem(
    "-(k*u')' + u = 1",
    domain=sf.Interval(0, 1),
    boundary={"left": "u = 0", "right": "k*u' = 0"},
    given={"k": "1 + x^2"},
)
made = problem.manufacture()

with tempfile.TemporaryDirectory() as folder:
    program, source = Path(folder, "program"), Path(__file__).with_suffix(".c")
    Path(folder, "data.c").write_text(made.export("c"), encoding="utf-8")
    subprocess.run(["gcc", "-O2", "-I", folder, source, "-o", program, "-lm"], check=True)

    def solve(case):
        printed = subprocess.check_output([program, str(case.cells)], text=True)
        table = np.loadtxt(printed.splitlines(), delimiter=",", skiprows=1)
        return table[:, 0], table[:, 1]

    # A manufactured problem is verified with its own solution, which the program has built in.
    report = made.verify(solver=solve, order=2)

print(report)
