"""How symfem's time and memory grow with a problem's size. Memory is measured on Linux only."""

import sys
import time
from dataclasses import replace

import numpy as np
from jobs import Job
from measure import Measurement, hardware, measure, print_header, print_row

import symfem as sf

TIME_LIMIT, MEMORY_LIMIT, MILLION_LIMIT = 13, 11, 1.5e9
TURNS = 3
# Each job, and the boxes along a side that give it ten times the unknowns.
GROWTH = [
    (Job("Laplace matrix, P1, 2D", "laplace", 2, 315), 998),
    (Job("Laplace matrix, P2, 3D", "laplace", 3, 20, 2), 44),
    (Job("-Δu = 1, P2, 2D", "poisson", 2, 158, 2), 500),
    (Job("-Δu = 1, P1, 3D", "poisson", 3, 39), 85),
]


def quickest(*jobs: Job) -> list[Measurement]:
    """The jobs take turns, so that a slow spell of the machine meets them alike.

    Each runs twice in a turn, since a virtual machine is slow to get back memory that it has
    not used for a while, and only the larger job would pay for that.
    """
    runs: list[list[Measurement]] = [[] for _ in jobs]
    for _ in range(TURNS):
        for job, own in zip(jobs, runs, strict=True):
            own += [measure("symfem", job), measure("symfem", job)]
    return [min(own, key=lambda run: run.seconds) for own in runs]


def unknowns(job: Job) -> int:
    return (job.degree * job.boxes + 1) ** job.dim


def added_bytes(run: Measurement) -> int:
    return max(run.peak_bytes - run.bytes_before, 1)


def report_growth(job: Job, boxes: int) -> bool:
    larger = replace(job, boxes=boxes)
    small, large = quickest(job, larger)
    tenfold = 10 * unknowns(job) / unknowns(larger)
    slower = tenfold * large.seconds / small.seconds
    fuller = tenfold * added_bytes(large) / added_bytes(small)
    print_row(
        job.title,
        f"{unknowns(job):,} to {unknowns(larger):,}",
        f"{small.seconds:.2f} to {large.seconds:.2f} s",
        f"{slower:.1f} (limit {TIME_LIMIT})",
        f"{added_bytes(small) / 1e6:.0f} to {added_bytes(large) / 1e6:.0f} MB",
        f"{fuller:.1f} (limit {MEMORY_LIMIT})",
    )
    return slower <= TIME_LIMIT and fuller <= MEMORY_LIMIT


def report_million() -> bool:
    run = measure("symfem", Job("", "poisson", 2, 500, 2))
    print(
        f"\nA million P2 unknowns in 2D: {run.seconds:.2f} s, and {run.peak_bytes / 1e9:.2f} GB "
        f"for the whole process (limit {MILLION_LIMIT / 1e9} GB)."
    )
    return run.peak_bytes <= MILLION_LIMIT


def report_evaluation() -> bool:
    mesh = sf.Mesh(*Job("", "poisson", 2, 707).arrays())
    solution = sf.Problem("-lap(u) = 0", domain=mesh, boundary={"all": "u = x + 2*y"}).solve()
    x, y = np.random.default_rng(0).random((2, 100_000))
    start = time.perf_counter()
    values = solution(x, y)
    seconds, error = time.perf_counter() - start, np.abs(values - x - 2 * y).max()
    print(f"Evaluating 100,000 points on a million cells: {seconds:.2f} s, error {error:.0e}.")
    return error < 1e-8


def main() -> int:
    print(f"{hardware()}.\n")
    print_header("Job", "Unknowns", "Time", "Per tenfold", "Memory beyond imports", "Per tenfold")
    passed = [report_growth(job, boxes) for job, boxes in GROWTH]
    return 0 if all([*passed, report_million(), report_evaluation()]) else 1


if __name__ == "__main__":
    sys.exit(main())
