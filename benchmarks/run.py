"""Run the same jobs in symfem, scikit-fem and NGSolve, and print a Markdown table.

Each peer tries every solver that suits the job on all cores, then the best on one core. The
quickest run counts.
The exit status is 1 if the answers disagree or a floor is missed.
"""

from __future__ import annotations

import argparse
import importlib
import sys
import time
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from subprocess import TimeoutExpired

import numpy as np
from jobs import ENGINEERS_JOBS, JOBS, QUADRILATERAL_JOBS, Job
from measure import (
    CORES,
    LIBRARIES,
    Measurement,
    hardware,
    has_dolfinx,
    measure,
    print_header,
    print_row,
)

PEERS = "scikit-fem", "NGSolve"
MOST_MEMORY = 1.5  # on the engineers' jobs, as a multiple of NGSolve's
MOST_SHUFFLED = 4 / 3  # the time on a mesh that is numbered at random, as a multiple
REPEATING_SECONDS = 4  # a long run varies little, so the repeats stop at this much time
NOTES = """
The clock runs from arrays of points and cells to the result. It includes symfem's derivation, and
leaves out imports and the construction of NGSolve's mesh. In the jobs with time steps the peers
factorise once and assemble the load at each step, as their own demos do; symfem sees when a source
separates into g(t) h(x), and then assembles it once."""


def best(library: str, job: Job, repeats: int, verbose: bool) -> Measurement:
    runs: list[Measurement] = []
    patience = 300.0

    def attempt(solver: str, threads: int) -> None:
        nonlocal patience
        start = time.perf_counter()
        try:
            runs.append(measure(library, job, solver, threads, patience))
        except TimeoutExpired:  # a slower choice need not finish
            if not runs:
                raise
        patience = min(patience, 1.25 * (time.perf_counter() - start) + 1)
        runs.sort(key=lambda run: run.seconds)

    is_outside = library not in LIBRARIES
    for solver in [""] if is_outside else importlib.import_module(LIBRARIES[library]).solvers(job):
        attempt(solver, CORES)
    if library != "symfem" and CORES > 1:
        attempt(runs[0].solver, 1)
    for _ in range(min(repeats - 1, int(REPEATING_SECONDS / runs[0].seconds))):
        attempt(runs[0].solver, runs[0].threads)
    for run in runs if verbose else []:
        print(f"  {library}: {describe(run)}", file=sys.stderr)
    return runs[0]


def describe(run: Measurement) -> str:
    threads = f"{run.threads} core{'s' * (run.threads > 1)}"
    return f"{run.seconds:.3f} s ({', '.join(filter(None, [run.solver, threads]))})"


def disagreement(runs: dict[str, Measurement]) -> float:
    figures = np.array([run.figures for run in runs.values()])
    return float(np.ptp(figures, axis=0).max() / np.abs(figures).max())


def limited(ratio: float, limit: float, is_floor: bool) -> tuple[str, bool]:
    holds = ratio >= limit if is_floor else ratio <= limit
    return f"{ratio:.{1 if ratio > 2 else 2}f}{'' if holds else ' **missed**'}", holds


def table(jobs: list[Job], libraries: list[str], run, engineers: bool) -> bool:
    """Print a row for each job, and return whether all is well."""
    peers = [name for name in libraries if name != "symfem" and "symfem" in libraries]
    more = ["Memory against NGSolve"] * ("NGSolve" in peers) + ["Shuffled"] * (
        "symfem" in libraries
    )
    speeds = [f"Speed against {peer}" for peer in peers]
    print_header("Job", *libraries, *speeds, *(more if engineers else []), "Answers differ by")
    passed = True
    for job in jobs:
        runs = {name: run(name, job) for name in libraries}
        own, judged = runs.get("symfem"), []
        for peer in peers:
            floor = dict(zip(PEERS, job.floors or (), strict=False)).get(peer, 0)
            text, holds = limited(runs[peer].seconds / own.seconds, floor, True)
            judged.append((text + f" (floor {floor})" * bool(floor and not engineers), holds))
        if engineers and "NGSolve" in peers:
            judged.append(limited(own.peak_bytes / runs["NGSolve"].peak_bytes, MOST_MEMORY, False))
        if engineers and own:
            shuffled = run("symfem", replace(job, shuffled=True))
            judged.append(limited(shuffled.seconds / own.seconds, MOST_SHUFFLED, False))
        agrees = (difference := disagreement(runs)) <= job.agreement
        judged.append((f"{difference:.0e}" + ("" if agrees else " **disagree**"), agrees))
        times = [f"{r.seconds:.3f} s" if r is own else describe(r) for r in runs.values()]
        print_row(job.title, *times, *(text for text, _ in judged))
        passed &= all(holds for _, holds in judged)
    print()
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    parser.add_argument("--libraries", nargs="+", choices=LIBRARIES, default=LIBRARIES)
    parser.add_argument("--repeats", type=int, default=3, help="the most runs of each best choice")
    parser.add_argument("--verbose", action="store_true", help="show every run")
    options = parser.parse_args()
    libraries = [name for name in LIBRARIES if name in options.libraries]
    peers = [name for name in PEERS if name in libraries]
    versions = [f"{name} {version(name)}" for name in ["NumPy", "SciPy", "PyAMG", *peers]]
    print(f"{hardware()}, {', '.join(versions)}.\n")
    run = partial(best, repeats=options.repeats, verbose=options.verbose)
    grids = [JOBS[name] for name in options.jobs if name not in ENGINEERS_JOBS | QUADRILATERAL_JOBS]
    squares = [JOBS[name] for name in options.jobs if name in QUADRILATERAL_JOBS]
    unstructured = [JOBS[name] for name in options.jobs if name in ENGINEERS_JOBS]
    matrices = [job for job in grids if job.kind == "laplace"]
    passed = not grids or table(grids, libraries, run, False)
    if squares:
        passed &= table(squares, [k for k in libraries if k != "NGSolve"], run, False)
    if unstructured:
        passed &= table(unstructured, [k for k in libraries if k != "scikit-fem"], run, True)
    if matrices and libraries == list(LIBRARIES) and has_dolfinx():
        passed &= table(matrices, ["symfem", "DOLFINx"], run, False)
    print(NOTES)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
