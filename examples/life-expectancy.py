"""Estimates between and beyond four years of data, from the cubics through them."""

import matplotlib.pyplot as plt
import sympy

import symfem as sf

years = [1975, 1980, 1985, 1990]
series = {"west": [72.8, 74.2, 75.2, 76.4], "east": [70.2, 70.2, 70.3, 71.2]}
observed_in_1970 = {"west": 71.8, "east": 69.6}
x = sympy.Symbol("x")

figure, ax = plt.subplots(layout="constrained")
estimates = {}
for name, data in series.items():
    cubic = sf.lagrange(years, data)
    estimates[name] = {year: float(cubic.subs(x, year)) for year in (1970, 1983, 1988)}
    print(f"{name}: {estimates[name]}; observed in 1970: {observed_in_1970[name]}")
    (curve,) = ax.plot(range(1970, 1991), [cubic.subs(x, k) for k in range(1970, 1991)], label=name)
    ax.plot(years, data, "o", 1970, observed_in_1970[name], "x", color=curve.get_color())
ax.set(xlabel="year", ylabel="life expectancy", xticks=[1970, *years])
ax.legend(title="cubic, data (●) and 1970 as observed (×)")
figure.savefig("life-expectancy.png")
