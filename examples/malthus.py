"""Exponential growth by forward Euler, which is of first order."""

import matplotlib.pyplot as plt

import symfem as sf

problem = sf.Problem("p' = 0.134p", unknowns="p", initial="p = 5")
problem = problem.replace(exact=problem.closed_form())
print("p =", problem.exact)

step_sizes = [0.5, 0.25, 0.1]
figure, (curves, errors) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
runs = {
    dt: problem.solve(until=20, dt=dt, scheme="forward-euler", check=False) for dt in step_sizes
}
for dt, run in runs.items():
    print(f"dt = {dt:<4}: p(20) = {run(t=20):.5f}, off by {run.error():.5f}")
    run.plot(ax=curves)

study = problem.convergence(until=1, dt=step_sizes, scheme="forward-euler")
print(study)
study.plot(ax=errors)
figure.savefig("malthus.png")
