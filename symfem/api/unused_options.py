"""The warning for options that have no effect on the call that they were passed to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..base.errors import listing, warn
from ..base.options import Options
from ..evaluation.norms import read_solution_formulas
from ..forms.stabilisation import Streamlines
from ..language.options import OPTION_NAMES, is_sequence, read_options
from ..language.symbols import TIME
from ..pipeline import Pipeline, kernels, start

_MESH, _ELEMENT = (
    ("cells", "refine"),
    ("cell_type", "degree", "element", "stabilization", "method", "mass", "quadrature"),
)
_SCHEME = ("steps", "dt", "theta", "time_data", "scheme")
_TIME = ("start", "stop", "until", "times", "rtol", "atol", *_SCHEME)
_USED_BY = {
    **dict.fromkeys(("solve", "sweep"), OPTION_NAMES),
    "convergence": (*_MESH, *_ELEMENT, "guess", *_TIME),
    "modes": (*_MESH, *_ELEMENT, "tolerance", "check"),
    **dict.fromkeys(("discretize", "global_matrices"), (*_MESH, *_ELEMENT)),
    **dict.fromkeys(("element_matrices", "export"), _ELEMENT),
    **dict.fromkeys(("verify", "testgen"), (*_MESH, *_ELEMENT, *_SCHEME, "start", "until")),
    'export("fenicsx")': (*_MESH, *_ELEMENT, *_SCHEME, "guess", "start", "until", "times"),
    "derive": (*_ELEMENT, *_SCHEME),
    "verify --results": (*_ELEMENT, "until"),
}
_Rule = tuple[tuple[str, ...], str, Callable[[], bool]]  # options, a reason, and whether it holds


def warn_of_unused(call: str, given: Mapping[str, Any], *pipelines: Pipeline) -> None:
    """After a call that went well. A problem file's defaults serve all calls, and never warn."""
    first, *others = (unused_options(call, given, pipeline) for pipeline in pipelines)
    by_reason = defaultdict(list)
    for name, reason in first.items():
        if all(name in other for other in others):
            by_reason[reason].append(name)
    for reason, names in by_reason.items():
        warn("option", f"{reason}, so {listing(names)} had no effect.")


def _is_set(name: str, value: Any) -> bool:
    usual = getattr(Options, name)
    return value is not None and not (type(value) is type(usual) and value == usual)


def unused_options(call: str, given: Mapping[str, Any], pipeline: Pipeline) -> dict[str, str]:
    """Each with its reason. A rule is tested only if it bears on an option that was passed."""
    passed = [name for name in OPTION_NAMES if _is_set(name, given.get(name))]
    foreign = (name for name in passed if name not in _USED_BY[call])
    found = dict.fromkeys(foreign, f"The options that {call} uses are {listing(_USED_BY[call])}")
    for names, reason, holds in _rules(call, given, pipeline):
        if (open_names := [n for n in names if n in passed and n not in found]) and holds():
            found |= dict.fromkeys(open_names, reason)
    return found


def _rules(call: str, given: Mapping[str, Any], pipeline: Pipeline) -> Iterator[_Rule]:
    # A study's lists of sizes are no valid options; any one of its runs stands for the others.
    chosen = {name: given[name] for name in (*_ELEMENT, *_SCHEME, "rtol", "atol") if name in given}
    chosen |= {name: 1 for name in ("steps", "dt") if is_sequence(chosen.get(name))}
    options = read_options(chosen, {} if call.endswith("matrices") else pipeline.defaults)
    method, strong = options.method, pipeline.strong

    def is_steady() -> bool:
        if method == "shooting":
            return True
        if given.get("exact") is not None:  # a manufactured solution brings its time with it
            exact = read_solution_formulas(given["exact"], strong, "exact")
            if any(formula.has(TIME) for formula in exact.values()):
                return False
        residual = pipeline.residual(method)
        return not (residual.time_order or any(f.has(TIME) for f in residual.formulas()))

    def has_no_mass() -> bool:
        from ..exact.matrices.contributions import is_eigenproblem

        residual = pipeline.residual(method)
        return not (call == "modes" or residual.time_order or is_eigenproblem(residual))

    def has_all_initial_values() -> bool:
        started = {slot.component for slot in pipeline.get(start).profiles if not slot.rate}
        return not is_steady() and len(started) == len(strong.components)

    def is_linear() -> bool:
        is_stationary = method != "shooting" and is_steady()
        return is_stationary and pipeline.get(kernels, method=method).is_linear

    def is_unstabilised() -> bool:
        return not (strong.frame.dim and Streamlines(pipeline.weak).stabilised())

    def overrules_degree() -> bool:
        fields = pipeline.layout(options).fields
        return (
            options.degree in (1, 2)
            and method == "fem"
            and all(f.element.continuity for f in fields)
        )

    yield _TIME, "The problem does not depend on time", is_steady
    of_space = ("refine", "degree", "mass", "quadrature")
    yield of_space, "The problem has no domain", lambda: pipeline.domain is None
    yield ("mass", "quadrature"), f'method="{method}" has no integrals', lambda: method != "fem"
    yield ("mass",), "The problem has no mass matrix", has_no_mass
    cubics = "An equation of fourth order takes cubics with continuous slopes"
    yield ("degree",), cubics, overrules_degree
    is_adaptive = options.fixed_theta is None and call not in ("verify", "testgen")
    yield ("time_data",), "The steps are adaptive", lambda: is_adaptive
    yield ("stabilization",), "No continuous unknown is carried by a flow", is_unstabilised
    yield ("seed",), "No initial condition holds random()", lambda: not strong.noises
    yield ("guess",), "The problem is linear and needs no start", is_linear
    yield ("guess",), "Every unknown starts from its initial value", has_all_initial_values
