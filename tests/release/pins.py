"""What a release computes and stores, seen through the public interface alone.

To pin a new release, run `python tests/release/pins.py` with it installed. That writes a folder
named after its version, which is never changed again.
"""

import inspect
import json
import pickle
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import sympy

import symfem as sf

UNIT, SQUARE, CUBE = sf.Interval(0, 1), sf.Rectangle(), sf.Box()
STRESS = {"sigma": "2*sym(grad(u)) + 3*div(u)*Id"}


def kite():
    """Numbered in no order, with cells that turn either way."""
    points = [(1.1, 0.9), (0, 0), (0.4, 0.6), (1, -0.1), (-0.1, 1)]
    cells = [(2, 1, 3), (0, 2, 3), (4, 2, 0), (1, 4, 2)]
    sides = {"base": [(3, 1)], "lid": [(0, 4)]}
    return sf.Mesh(points, cells, regions={"core": [0, 2], "shell": [1, 3]}, boundaries=sides)


def problems():
    """By name, a problem and its options. Together they use every element and kind of term."""
    x, k = sympy.symbols("x k")
    u = sympy.Function("u")(x)
    rod = sf.Problem(
        "u_t - (c*u_x)_x = x/c",
        domain=UNIT,
        boundary={"left": "u = t", "right": "c*u_x + 2u = t"},
        initial="u = 0",
        given={"c": "1 + x^2*t^2"},
        title="A rod",
    )
    materials = sf.Problem(
        "-div(k*grad(u)) + dot([1, y], grad(u)) = f(x) + delta(x - 0.5, y - 0.3)",
        domain=kite(),
        boundary={"base": "u = x", "lid": "k*dn(u) = h*(1 - u)"},
        given={"k": {"core": 2, "rest": 0.5}, "h": 3, "f(s)": "exp(s)"},
    )
    solid = sf.Problem(
        "-div(sigma) = [0, 0, -1]",
        domain=CUBE,
        unknowns={"u": "vector"},
        boundary={"left": "u = 0", "x = 1": "sigma*n = [y, 0, 0]"},
        given=STRESS,
    )
    flow = sf.Problem(
        ["grad(u)*u - a*lap(u) + grad(p) = 0", "div(u) = 0"],
        domain=SQUARE,
        unknowns={"u": "vector", "p": "scalar"},
        boundary={"left": "u = [y*(1 - y), 0]", "bottom, top": "u = 0"},
        given={"a": 1},
    )
    stirred = flow.replace(given={"a": 2}).manufacture(
        {"u": "[sin(a*y), if(x < 2, x, 1)]", "p": "x*y"}
    )
    beam = sf.Problem(
        "u_tt + u_t/10 + ((1 + x)*u_xx)_xx = 1",
        domain=UNIT,
        boundary={"left": ["u = 0", "u_x = 0"], "right": ["u_xx = 0", "((1 + x)*u_xx)_x = u"]},
        initial=["u = x^2", "u_t = 0"],
    )
    wave = sf.Problem(
        "-lap(u) - 4u = 0", domain=SQUARE, boundary={"left": "u = 1", "right": "dn(u) = 2i*u"}
    )
    ring = sf.Problem(
        ["u_t = u_xx/10 - u*w", "w_t = w_xx + u"],
        domain=UNIT,
        unknowns=["u", "w"],
        boundary={"left, right": "periodic"},
        initial=["u = sin(2*pi*x)", "w = 1"],
    )
    ball = sf.Problem(
        "-div((1 + u^2)*grad(u)) = 1",
        domain=UNIT,
        symmetry="spherical",
        boundary={"right": "(1 + u^2)*dn(u) = 1 - u^4"},
    )
    in_sympy = sf.Problem(
        sympy.Eq(-(k * u.diff(x)).diff(x) + u, sympy.sin(x)),
        domain=sf.Interval(0, sympy.pi),
        boundary={"all": sympy.Eq(u, 0)},
        given={k: sympy.Rational(1, 3)},
    )
    disk = sf.Problem("-lap(u) = 4", domain=sf.Disk(1).mesh(2), boundary={"all": "u = 0"})
    swing = sf.Problem("u'' + sin(u) = 0", initial=["u = 1", "u' = 0"])
    steps = {"until": 0.5, "steps": 2}
    return {
        "rod": (rod, {"cells": 3, "degree": 3, **steps}),
        "lumped": (rod, {"cells": 3, "mass": "lumped", "quadrature": "simpson", **steps}),
        "differences": (rod, {"cells": 4, "method": "fd", **steps}),
        "manufactured": (rod.manufacture("exp(-t)*cos(x + 1)"), {"cells": 3, **steps}),
        "materials": (materials, {"degree": 3}),
        "solid": (solid, {"cells": 1, "degree": 2}),
        "cubic_solid": (wave.replace(domain=CUBE), {"cells": 1, "degree": 4}),
        "flow": (flow, {"cells": 2}),
        "manufactured_flow": (stirred, {"cells": 2}),
        "beam": (beam, {"cells": 3, **steps}),
        "wave": (wave, {"cells": (2, 1), "degree": 2}),
        "ring": (ring, {"cells": 4, "degree": {"u": 2, "w": 1}, **steps}),
        "ball": (ball, {"cells": 3, "degree": 2, "guess": 1}),
        "in_sympy": (in_sympy, {"cells": 3, "degree": 2}),
        "disk": (disk, {"refine": 1}),
        "round": (disk.replace(domain=sf.Disk(2, (1, 0))), {"cells": 2}),
        "swing": (swing, steps),
    }


SAVED = {"rod": "csv npz pvd", "flow": "csv npz vtu", "wave": "csv npz vtu", "beam": "csv vtu"}
SAVED |= {"solid": "vtu", "materials": "vtu", "swing": "csv npz"}
EXPORTED = ("manufactured", "materials", "flow", "beam", "ball", "swing")
# The line on which each language begins a routine.
_HEADS = {
    "numpy": r"^def \w+\([^)]*\)",
    "c": r"^(?:void|double)[\w ]* \w+\([^)]*\)",
    "fortran": r"^ *(?:pure |elemental )*(?:subroutine|function) \w+\([^)]*\)",
    "matlab": r"^function [^(\n]*\([^)]*\)",
    "julia": r"^function \w+\([^)]*\)",
}


def solved(problem, options):
    """The nodes and values of each unknown, as a result file gives them."""
    solution = problem.solve(**options)
    names = [name for name in "upwT" if _has(solution, name)]
    found = {f"values {name}": solution[name].values for name in names}
    return found | {f"points {name}": solution[name].points for name in names}


def _has(solution, name):
    try:
        return solution[name] is not None
    except sf.ProblemError:
        return False


def numbers(problem, options):
    """The order of unknowns, the matrices at a state in no special place, and the solution."""
    system = problem.discretize(**{k: v for k, v in options.items() if k in _OF_MATRICES})
    state = 1 + np.sin(np.arange(len(system.points))) / 3
    return solved(problem, options) | {
        "points": system.points,
        "free": system.free,
        "mass": system.mass(0.3).toarray(),
        "damping": system.damping(0.3).toarray(),
        "jacobian": system.jacobian(state, 0.3).toarray(),
        "residual": system.residual(state, 0.3),
    }


_OF_MATRICES = ("cells", "refine", "degree", "method", "mass", "quadrature")


def exact_matrices():
    """The order of a cell's rows, for each element."""
    found = {}
    cells = {
        "beam": [1, 3],
        "wave": [(0, 0), (2, 1), (1, 3)],
        "solid": [(0, 0, 0), (2, 0, 1), (0, 1, 0), (1, 1, 3)],
    }
    for name, vertices in cells.items():
        matrices = problems()[name][0].element_matrices(2 + (name != "solid"), vertices)
        found[f"exact {name}"] = np.array(matrices.stiffness, complex)
    return found


def signatures(problem, options):
    """By language, the first line of each exported routine."""
    options = {k: v for k, v in options.items() if k == "degree"}
    return {
        language: [
            " ".join(head.replace("&", "").replace("...", "").split())
            for head in re.findall(pattern, problem.export(language, **options), re.MULTILINE)
        ]
        for language, pattern in _HEADS.items()
    }


def interface():
    """Each public function, class and member, with its parameters."""
    found = {}
    for name in sf.__all__:
        thing = getattr(sf, name)
        members = [m for m in dir(thing) if m[0] != "_"] if inspect.isclass(thing) else []
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        is_result = name in ("Solution", "System", "Derivation", "Study", "Report")
        found[name] = [] if is_error or is_result else _parameters(thing)
        if not is_error:
            found |= {f"{name}.{m}": _parameters(getattr(thing, m)) for m in members}
    return found


def _parameters(thing):
    parameters = inspect.signature(thing).parameters.values() if callable(thing) else ()
    return [f"{p.kind.name} {p.name}" for p in parameters]


def answer_of_file(problem, path):
    """On a mesh that is small enough for a test, where the file's own is not."""
    text = path.read_text(encoding="utf-8")
    if "= lambda*" in text:
        return {"eigenvalues": problem.modes(3, cells=4).eigenvalues}
    return solved(problem, {"cells": 4} | ({"steps": 2} if "until" in text else {}))


def record(folder):
    folder.mkdir()
    cases, arrays = problems(), exact_matrices()
    for name, (problem, options) in cases.items():
        arrays |= {f"{name}: {key}": value for key, value in numbers(problem, options).items()}
        for suffix in SAVED.get(name, "").split():
            problem.solve(**options).save(folder / f"{name}.{suffix}")
    stored = {name: problem for name, (problem, _) in cases.items()}
    for source in (Path(sf.__file__).parents[1] / "examples").glob("*.toml"):
        path = Path(shutil.copy(source, folder))
        stored[path.name] = sf.load(path)
        found = answer_of_file(stored[path.name], path)
        arrays |= {f"{path.name}: {key}": value for key, value in found.items()}
    np.savez_compressed(folder / "numbers.npz", **arrays)
    (folder / "problems.pickle").write_bytes(pickle.dumps(stored))
    (folder / "mesh.pickle").write_bytes(pickle.dumps(kite()))
    texts = {"interface": interface(), **{name: signatures(*cases[name]) for name in EXPORTED}}
    (folder / "signatures.json").write_text(json.dumps(texts, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SymfemWarning)
    record(Path(__file__).with_name(sf.__version__))
