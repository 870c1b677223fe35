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
from importlib.metadata import version
from subprocess import TimeoutExpired

import numpy as np
from jobs import JOBS, Job
from measure import CORES, LIBRARIES, Measurement, hardware, measure, print_header, print_row

PEERS = "scikit-fem", "NGSolve"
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

    for solver in importlib.import_module(LIBRARIES[library]).solvers(job):
        attempt(solver, CORES)
    if library in PEERS and CORES > 1:
        attempt(runs[0].solver, 1)
    for _ in range(min(repeats - 1, int(REPEATING_SECONDS / runs[0].seconds))):
        attempt(runs[0].solver, runs[0].threads)
    for run in runs if verbose else []:
        print(f"  {library}: {describe(run)}", file=sys.stderr)
    return runs[0]


def describe(run: Measurement) -> str:
    threads = f"{run.threads} thread{'s' * (run.threads > 1)}"
    return f"{run.seconds:.3f} s ({', '.join(filter(None, [run.solver, threads]))})"


def disagreement(runs: dict[str, Measurement]) -> float:
    figures = np.array([run.figures for run in runs.values()])
    return float(np.ptp(figures, axis=0).max() / np.abs(figures).max())


def report(job: Job, runs: dict[str, Measurement]) -> bool:
    """Print the job's row, and return whether all is well."""
    difference = disagreement(runs)
    passed = difference <= job.agreement
    agreement = f"{difference:.0e}" + ("" if passed else " **disagree**")
    ratios = []
    for peer, floor in zip(PEERS, job.floors or (0, 0), strict=True):
        if peer in runs and "symfem" in runs:
            ratio = runs[peer].seconds / runs["symfem"].seconds
            missed = " **missed**" if ratio < floor else ""
            ratios.append(f"{ratio:.1f}" + (f" (floor {floor}){missed}" if floor else ""))
            passed &= not missed
    times = [
        describe(run) if name in PEERS else f"{run.seconds:.3f} s" for name, run in runs.items()
    ]
    print_row(job.title, *times, *ratios, agreement if len(runs) > 1 else "")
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
    ratios = [f"Speed against {peer}" for peer in peers if "symfem" in libraries]
    print_header("Job", *libraries, *ratios, "Answers differ by")
    passed = True
    for job in map(JOBS.get, options.jobs):
        runs = {name: best(name, job, options.repeats, options.verbose) for name in libraries}
        passed &= report(job, runs)
    print(NOTES)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
