"""Reading and checking the options, whose numbers may be formulas."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from ..base import limits
from ..base.errors import ProblemError, listing, suggestion
from ..base.options import FAMILIES, THETA_SCHEMES, Options

SCIPY_SCHEMES = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
NAMED_RULES = ("trapezoid", "midpoint", "simpson")


OPTION_NAMES = tuple(field.name for field in fields(Options) if not field.metadata)


def merged(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a call, and each default of a problem file that does not contradict them."""
    values = dict(given)
    for name, value in start_first(defaults):
        # Times that were chosen for another end would cut the run short.
        if name not in given and not (name == "times" and given.get("until") is not None):
            with suppress(ProblemError):
                _checked(values | {name: value})
                values[name] = value
    return values


def start_first(options: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """It decides which other times are valid."""
    return sorted(options.items(), key=lambda pair: (pair[0] != "start", pair[0] == "times"))


def read_options(given: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Options:
    return _checked(merged(given, defaults or {}))


def _checked(values: Mapping[str, Any]) -> Options:
    for name in values:
        if name not in OPTION_NAMES:
            raise ProblemError(
                f'There is no option "{name}".{suggestion(name, OPTION_NAMES)} '
                f"The options are {listing(OPTION_NAMES)}."
            )
    read = {name: _READERS[name](v, name) for name, v in values.items() if v is not None}
    options = Options(**read)
    if options.times and options.clock.direction < 0:
        options = replace(options, times=options.times[::-1])
    _check_times(options)
    _check_together(options)
    return options


def real_number(value: Any, name: str) -> float:
    """A number, or a formula for one such as `2*pi`."""
    if type(value) in (int, float) and abs(value) < 1e308:
        return float(value)
    from .formulas import read_number

    if isinstance(value, list | tuple):
        raise ProblemError(f"{name} is one number here, not {value!r}.")
    return float(read_number(value, f"the option {name}"))


def whole_number(value: Any, name: str, least: int = 1, most: int = 10**15) -> int:
    number = real_number(value, name)
    if not (number.is_integer() and least <= number <= most):
        is_bounded = most < 10**15 or number > most
        bounds = f"from {least} to {most:,}" if is_bounded else f"of at least {least}"
        raise ProblemError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(number)


def _positive(value: Any, name: str) -> float:
    if (number := real_number(value, name)) <= 0:
        raise ProblemError(f"{name} must be above 0, not {value!r}.")
    return number


def one_of(*words: str) -> Callable[[Any, str], str]:
    def read(value: Any, name: str) -> str:
        typed = "-".join(str(value).lower().replace("_", " ").replace("–", "-").split())
        for word in words:
            if word.lower() == typed:
                return word
        valid = listing((f'"{word}"' for word in words), "or")
        raise ProblemError(f"{name} is {valid}, not {value!r}.{suggestion(typed, words)}")

    return read


def is_sequence(value: Any) -> bool:
    is_iterable = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return is_iterable and getattr(value, "ndim", 1) > 0


def _cells(value: Any, name: str) -> int | tuple[int, ...]:
    if is_sequence(value):
        return tuple(whole_number(v, name) for v in value)
    return whole_number(value, name)


def _degree(value: Any, name: str) -> int | tuple[tuple[str, int], ...]:
    if isinstance(value, Mapping):
        return tuple((str(k), whole_number(v, name, 0, limits.DEGREE)) for k, v in value.items())
    return whole_number(value, name, 0, limits.DEGREE)


def _element(value: Any, name: str) -> str | tuple[tuple[str, str], ...]:
    def family(word: Any) -> str:
        return one_of(*FAMILIES)(word.replace("é", "e") if isinstance(word, str) else word, name)

    if isinstance(value, Mapping):
        return tuple((str(key), family(word)) for key, word in value.items())
    return family(value)


def read_quadrature(value: Any, name: str = "quadrature") -> int | str:
    if isinstance(value, str) and not value.strip().isdigit():
        return one_of(*NAMED_RULES)(value, f"{name}, if it is no degree,")
    return whole_number(value, name, least=0, most=60)


def _times(value: Any, name: str) -> tuple[float, ...]:
    times = sorted({real_number(time, name) for time in (value if is_sequence(value) else [value])})
    if not times:
        raise ProblemError(f"times is a list of times from the start on, not {value!r}.")
    return tuple(times)


def read_theta(value: Any, name: str = "theta") -> float:
    if not 0 <= (theta := real_number(value, name)) <= 1:
        raise ProblemError(f"theta lies between 0 and 1, not {value!r}.")
    return theta


def _tolerance(value: Any, name: str) -> float:
    if not 1e-14 <= (tolerance := real_number(value, name)) < 1:
        raise ProblemError(f"{name} is a relative error, from 1e-14 to below 1, not {value!r}.")
    return tolerance


def _switch(value: Any, name: str) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ProblemError(f"{name} is True or False, not {value!r}.")
    return str(value).lower() == "true"


_READERS: dict[str, Callable[[Any, str], Any]] = {
    "cells": _cells,
    "refine": lambda value, name: whole_number(value, name, least=0),
    "cell_type": one_of("segment", "triangle", "tetrahedron", "quadrilateral", "hexahedron"),
    "degree": _degree,
    "element": _element,
    "stabilization": one_of("none", "supg"),
    "method": one_of("fem", "fd", "shooting"),
    "mass": one_of("consistent", "lumped"),
    "quadrature": read_quadrature,
    "guess": lambda value, name: value,
    "times": _times,
    "steps": lambda value, name: whole_number(value, name, most=limits.STEPS),
    "theta": read_theta,
    "time_data": one_of("weighted", "sampled"),
    "scheme": one_of(*THETA_SCHEMES, *SCIPY_SCHEMES),
    "tolerance": _tolerance,
    "check": _switch,
    "seed": lambda value, name: whole_number(value, name, least=0),
    "stop": lambda value, name: value,
    **dict.fromkeys(("start", "until"), real_number),
    **dict.fromkeys(("dt", "rtol", "atol"), _positive),
}


def _check_times(options: Options) -> None:
    until, times, elapsed = options.until, options.times or (), options.elapsed()
    if options.start is None and until is not None and until <= 0:
        raise ProblemError(f"until must be above 0, not {until:g}. To run backward, give start.")
    if elapsed.until == 0:
        raise ProblemError(f"until and start are both {until:g}, which leaves no time to run.")
    if elapsed.times and (elapsed.times[0] < 0 or (options.start is None and min(times) < 0)):
        raise ProblemError(
            f"times is a list of times from {options.clock.start:g} on, not {list(times)}."
        )
    if elapsed.until and elapsed.times and elapsed.times[-1] > elapsed.until * (1 + 1e-12):
        raise ProblemError(f"times holds {times[-1]:g}, which is after until={until:g}.")


def _check_together(options: Options) -> None:
    scheme, until = options.scheme, options.elapsed().until
    if options.steps and options.dt:
        raise ProblemError("Give steps or dt, not both.")
    if scheme and options.theta is not None and options.theta != THETA_SCHEMES.get(scheme):
        raise ProblemError(
            f'scheme="{scheme}" and theta={options.theta:g} contradict each other. Give one.'
        )
    if scheme in SCIPY_SCHEMES and options.has_fixed_steps:
        raise ProblemError(
            f'scheme="{scheme}" chooses its own steps, under rtol and atol. Leave out steps and dt.'
        )
    if options.fixed_theta is not None and (options.rtol or options.atol):
        raise ProblemError(
            "rtol and atol steer adaptive steps, so they cannot go with steps, dt or a theta "
            "scheme."
        )
    if until and options.dt and until / options.dt > limits.STEPS:
        raise ProblemError(
            f"dt={options.dt:g} would take more than the limit of {limits.STEPS:,} steps."
        )
    if options.method != "fem" and options.degree not in (None, 1):
        raise ProblemError(f'degree is for finite elements, not for method="{options.method}".')
    if options.method != "fem" and (options.element or options.stabilization != "none"):
        raise ProblemError(
            f'element and stabilization are for finite elements, not for method="{options.method}".'
        )
