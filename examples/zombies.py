"""Humans, zombies and the removed. Their sum stays 510, until long steps make the run diverge."""

import symfem as sf

problem = sf.Problem(
    ["H' = -beta*H*Z", "Z' = (beta - alpha)*H*Z + zeta*R", "R' = alpha*H*Z - zeta*R"],
    unknowns=["H", "Z", "R"],
    initial=["H = 500", "Z = 10", "R = 0"],
    given={"alpha": 0.00017, "beta": 0.01, "zeta": 0.02},
)
runs = {
    "accurate": problem.solve(until=10, rtol=1e-9, check=False),
    "dt=0.1": problem.solve(until=10, dt=0.1, scheme="forward-euler", check=False),
    "dt=0.65": problem.solve(until=15 * 0.65, steps=15, scheme="forward-euler", check=False),
}

for name, run in runs.items():
    print(f"{name:8} {run}; their sum is {run.evaluate('H + Z + R'):.8g}")
    ax = run.plot("H + Z + R", ax=run.plot())
    ax.set(title=name, ylabel="population")
    ax.figure.savefig(f"zombies-{name.replace('=', '-')}.png")
