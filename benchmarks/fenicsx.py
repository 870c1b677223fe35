"""symfem beside the FEniCSx program that it writes, each from its start to a CSV file.

    python benchmarks/fenicsx.py [--unknowns 1e6] [--python /usr/bin/python3]

The `mpirun` is the one beside that Python. Forms are compiled beforehand, on a coarse mesh.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import hardware, print_header, print_row

import symfem as sf

# A statement, and the unknowns at each vertex.
PROBLEMS = {
    "Poisson, square": (
        'sf.Problem("-lap(u) = 1 + x", domain=sf.Rectangle(), boundary={"all": "u = 0"})',
        1,
    ),
    "Elasticity, cube": (
        'sf.Problem("-div(sigma) = [0, 0, -1]", unknowns={"u": "vector"}, domain=sf.Box(), '
        'boundary={"left": "u = 0"}, given={"sigma": "2*sym(grad(u)) + div(u)*Id"})',
        3,
    ),
}


def seconds(command, folder, environment=None):
    start = time.perf_counter()
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return time.perf_counter() - start


def values(path, dim):
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[np.lexsort(table[:, :dim].round(9).T), dim:]


def compare(title, unknowns, python, folder):
    statement, count = PROBLEMS[title]
    problem = eval(statement, {"sf": sf})
    dim = problem._pipeline.strong.frame.dim
    cells = round((unknowns / count) ** (1 / dim))
    solve = f"{statement}.solve(cells={cells}, degree=1, check=False).save('ours.csv')"
    times = [seconds([sys.executable, "-c", f"import symfem as sf; {solve}"], folder)]

    coarse = problem.export("fenicsx", cells=4, degree=1)
    (folder / "coarse.py").write_text(coarse)
    (folder / "fine.py").write_text(re.sub(r"(?m)^cells = .*", f"cells = {[cells] * dim}", coarse))
    environment = os.environ | {
        "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
        "OMP_NUM_THREADS": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    seconds([python, "coarse.py"], folder, environment)
    ours, gaps = values(folder / "ours.csv", dim), []
    for processes in "1", "2":
        command = [python.with_name("mpirun"), "-n", processes, python, "fine.py", "theirs.csv"]
        times.append(seconds(command, folder, environment))
        gaps.append(abs(values(folder / "theirs.csv", dim) - ours).max() / abs(ours).max())
    print_row(title, f"{ours.size:,}", *(f"{t:.1f} s" for t in times), f"{max(gaps):.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--unknowns", type=float, default=1e6)
    default = os.environ.get("SYMFEM_DOLFINX_PYTHON", "/usr/bin/python3")
    parser.add_argument("--python", type=Path, default=default, help="one that imports dolfinx")
    arguments = parser.parse_args()
    print(hardware())
    print_header(
        "Problem", "Unknowns", "symfem", "FEniCSx, 1 process", "2 processes", "Relative difference"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for title in PROBLEMS:
            compare(title, arguments.unknowns, arguments.python, Path(scratch))
