"""What a number or an integral adds to a large solve: `python benchmarks/borders.py`."""

import resource
import subprocess
import sys
import time

import symfem as sf

NUMBER = {"u": "scalar", "c": "number"}
HELD = {"left": "u = 0"}
PROBLEMS = {
    "Neither": ("-lap(u) = x", "u", HELD),
    "A multiplier for the mean": (["-lap(u) + c = x", "integrate(u) = 0"], NUMBER, {}),
    "An integral in the equation": ("-lap(u) + integrate(u) = x", "u", HELD),
    "A floating electrode": (
        ["-lap(u) = x", "integrate(dn(u), on=right) = 1"],
        NUMBER,
        HELD | {"right": "u = c"},
    ),
}
CELLS = 250, 790  # of quadratic elements: 251,001 and 2,499,561 unknowns


def once(name, cells):
    """Seconds, and the megabytes beyond those of a first, small solve."""
    equation, unknowns, boundary = PROBLEMS[name]

    def solve(count):
        problem = sf.Problem(equation, unknowns=unknowns, boundary=boundary, domain=sf.Rectangle())
        problem.solve(cells=count, degree=2, check=False)

    solve(70)
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    solve(cells)
    seconds = time.perf_counter() - started
    print(seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024)


def quickest(name, cells, repeats):
    command = [sys.executable, __file__, name, str(cells)]
    runs = (subprocess.check_output(command, text=True) for _ in range(repeats))
    return min(tuple(map(float, run.split())) for run in runs)


def main():
    print("| With | Time | Against neither | Ten times the unknowns | Its memory |")
    print("| --- " * 5 + "|")
    plain = None
    for name in PROBLEMS:
        (small, least), (large, most) = quickest(name, CELLS[0], 5), quickest(name, CELLS[1], 2)
        plain = plain or small
        growth = f"{large / small:.1f} times | {most / least:.1f} times"
        print(f"| {name} | {small:.2f} s | {small / plain:.2f} | {growth} |", flush=True)


if __name__ == "__main__":
    once(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
