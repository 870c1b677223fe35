"""Ordinary problems with the default options, and Stokes flow in space as it grows."""

from __future__ import annotations

import argparse
import time
from itertools import product

from jobs import Job
from measure import hardware, measure, print_header, print_row

import symfem as sf


def brusselator():
    equations = ["u_t = lap(u) + 1 - 4u + u^2*v", "v_t = 0.1lap(v) + 3u - u^2*v"]
    initial = ["u = 1", "v = 3 + 0.1sin(0.7x*y)*cos(1.3x + 0.4y^2)"]
    square = sf.Rectangle((0, 64), (0, 64))
    problem = sf.Problem(equations, unknowns=["u", "v"], domain=square, initial=initial)
    return problem.solve(until=20)["u"].integrate("u")


def spiral():
    problem = sf.Problem(
        "u_t = lap(u) + u - (1 + 1.5i)*u*abs(u)^2",
        domain=sf.Rectangle((-50, 50), (-50, 50)),
        boundary={"left, right": "periodic", "bottom, top": "periodic"},
        initial="u = (i*x + y)*exp(-0.03(x^2 + y^2))",
    )
    return problem.solve(until=16).integrate("abs(u)^2")


def moving_square():
    problem = sf.Problem(
        "u_t = 0.01lap(u) + if(abs(x - 0.3 - t/3) < 0.05 and abs(y - 0.5) < 0.05, 100, 0)",
        domain=sf.Rectangle((0, 1), (0, 1)),
        initial="u = 0",
    )
    return problem.solve(until=1).integrate("u")


def thin_modes():
    problem = sf.Problem(
        "-div(2*sym(grad(u)) + 1.5*div(u)*Id) = lambda*u",
        unknowns={"u": "vector"},
        domain=sf.Box((0, 1), (0, 0.05), (0, 0.01)),
        boundary={"left": "u = 0"},
    )
    return problem.modes(3, cells=(60, 4, 2), degree=2).eigenvalues[0]


def nusselt():
    problem = sf.Problem(
        [
            "dot(grad(u), u) - 0.71lap(u) + grad(p) = [0, 7100T]",
            "div(u) = 0",
            "dot(u, grad(T)) = lap(T)",
        ],
        unknowns={"u": "vector", "p": "scalar", "T": "scalar"},
        domain=sf.Rectangle((0, 1), (0, 1)),
        boundary={"all": "u = 0", "left": "T = 1", "right": "T = 0"},
    )
    return problem.solve(cells=32, degree={"u": 2, "p": 1, "T": 2}).integrate("u[0]*T - T_x")


def holes(across=3, radius=0.05, cells=225):
    """The number of triangles."""
    shape = sf.Rectangle()
    for i, j in product(range(across), repeat=2):
        shape -= sf.Disk(radius, ((i + 0.5) / across, (j + 0.5) / across))
    return len(shape.mesh(cells).cells)


def many_holes():
    return holes(10, 0.02, 200)


RUNS = {
    run.__name__: run
    for run in (brusselator, spiral, moving_square, thin_modes, nusselt, holes, many_holes)
}


def stokes() -> None:
    print_header("Stokes flow in a cube", "Time", "Memory")
    for boxes in 12, 27:
        run = measure("symfem", Job("", "stokes", 3, boxes, 2))
        unknowns = 3 * (2 * boxes + 1) ** 3 + (boxes + 1) ** 3
        print_row(
            f"{unknowns:,} unknowns", f"{run.seconds:.1f} s", f"{run.peak_bytes / 2**30:.2f} GB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=[*RUNS, "stokes"])
    names = parser.parse_args().runs
    print(hardware())
    print_header("Run", "Time", "Processor time", "Figure")
    for name in (name for name in RUNS if name in names):
        start, spent = time.perf_counter(), time.process_time()
        figure = RUNS[name]()
        times = time.perf_counter() - start, time.process_time() - spent
        print_row(name, *(f"{seconds:.1f} s" for seconds in times), f"{figure:.8g}")
    if "stokes" in names:
        stokes()


if __name__ == "__main__":
    main()
