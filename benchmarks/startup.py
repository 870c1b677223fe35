"""How long the command line takes to answer."""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from measure import hardware

HELP_LIMIT, SOLVE_LIMIT = 0.3, 2
PROBLEM = """\
equation = "-u'' = sin(pi*x)"
domain = { interval = [0, 1] }

[boundary]
"left, right" = "u = 0"

[solve]
cells = 20
"""


def seconds(command: list[str], folder: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> int:
    program = shutil.which("symfem", path=sysconfig.get_path("scripts")) or "symfem"
    commands = [
        [program, "--help"],
        [program, "solve", "rod.toml"],
        [sys.executable, "-c", "import sympy, scipy.sparse.linalg"],
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rod.toml").write_text(PROBLEM)
        rounds = [[seconds(command, folder) for command in commands] for _ in range(7)]
    helping, solving, importing = map(min, zip(*rounds, strict=True))
    print(f"{hardware()}.\n")
    print(f"symfem --help: {helping:.2f} s (limit {HELP_LIMIT} s).")
    print(
        f"A small 1D symfem solve: {solving:.2f} s, {solving / importing:.2f} times the "
        f"{importing:.2f} s of importing SymPy and scipy.sparse.linalg (limit {SOLVE_LIMIT})."
    )
    return 0 if helping < HELP_LIMIT and solving <= SOLVE_LIMIT * importing else 1


if __name__ == "__main__":
    sys.exit(main())
