"""Three composite rules: halving the cells divides their errors by 4, 4 and 16."""

import math

import symfem as sf

exact = math.e / 2 - 1


def integral(rule, cells):
    return sf.integrate("x*exp(x)/(x + 1)^2", sf.Interval(0, 1), cells=cells, quadrature=rule)


errors = {}
for rule in "trapezoid", "midpoint", "simpson":
    print(f"\n{rule}: {integral(rule, 10):.10f} on 10 cells, {integral(rule, 100):.10f} on 100")
    print("cells        error  error/previous")
    column = errors[rule] = [abs(integral(rule, 2**k) - exact) for k in range(8)]
    for k, error in enumerate(column):
        print(f"{2**k:5} {error:12.5e}", f"{error / column[k - 1]:15.5f}" if k else "")
