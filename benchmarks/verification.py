"""The CPU time of `verify()` with no option, for usual problems. Run it with OMP_NUM_THREADS=1."""

import time

import symfem as sf

ROD, SQUARE, HELD = sf.Interval(0, 1), sf.Rectangle(), {"left": "u = 0"}
FLOW = {"unknowns": {"u": "vector", "p": "scalar"}, "boundary": {"all": "u = 0"}}
PROBLEMS = {
    "1D Poisson": ("-u'' = 1", {"domain": ROD}),
    "1D heat, varying coefficient": ("u_t = ((1 + x^2*t^2)*u_x)_x", {"domain": ROD}),
    "1D Burgers": ("u_t + u*u_x = 0.01u_xx", {"domain": ROD}),
    "2D Poisson": ("-lap(u) = 1", {"domain": SQUARE}),
    "2D heat": ("u_t = lap(u)", {"domain": SQUARE}),
    "2D nonlinear heat": ("u_t = div((1 + u^2)*grad(u))", {"domain": SQUARE}),
    "2D Navier-Stokes": (
        ["dot(grad(u), u) + grad(p) = 0.01lap(u)", "div(u) = 0"],
        {"domain": SQUARE, **FLOW},
    ),
    "3D Poisson": ("-lap(u) = 1", {"domain": sf.Box()}),
}

if __name__ == "__main__":
    for name, (equation, arguments) in PROBLEMS.items():
        start = time.process_time()
        verdict = sf.Problem(equation, **{"boundary": HELD} | arguments).verify().verdict
        print(f"{name:<30}{time.process_time() - start:5.1f} s  {verdict}")
