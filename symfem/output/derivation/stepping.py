"""The update of the chosen time scheme."""

from __future__ import annotations

import sympy

from ...forms.linearisation import Role
from ...language.options import SCIPY_SCHEMES
from .. import maths as m
from ..spelling import CHANGE, name
from .matrices import LETTERS
from .page import ElementPlan, Page, Plan
from .system import SystemShape

_NAMES = {0.0: "Forward Euler", 0.5: "Crank–Nicolson", 1.0: "Backward Euler"}
_SCIPY_METHODS = {
    "RK23": "an explicit Runge–Kutta pair of orders 3 and 2",
    "RK45": "an explicit Runge–Kutta pair of orders 5 and 4",
    "DOP853": "an explicit Runge–Kutta method of order 8",
    "Radau": "the implicit Radau IIA method of order 5",
    "BDF": "backward differences of orders 1 to 5",
    "LSODA": "Adams’ methods, or backward differences where the problem is stiff",
}


def explain_stepping(page: Page, plan: Plan, system: SystemShape) -> None:
    page.section("Stepping in time")
    options = plan.options
    is_nodal = not isinstance(plan, ElementPlan) or all(e.is_continuous for e in plan.elements)
    start = (" at the nodes" if is_nodal else ", projected") * bool(page.frame.dim)
    rates = " and their rates" * (system.time_order == 2)
    page.say(f"The start is the initial values{rates}{start}.")
    if options.scheme == "newmark" and system.time_order == 2:
        _newmark(page, system)
    elif options.fixed_theta is not None:
        _theta_scheme(page, plan, system, options.fixed_theta)
    elif options.scheme in SCIPY_SCHEMES:
        _scipy(page, system, options.scheme)
    elif plan.residual.wave_speed is not None:
        _strong_stability(page, system)
    else:
        _radau(page, system)
        if system.time_order == 2 and not system.mass_has_unknowns:
            page.say("Fixed steps are Newmark’s by default.")
            _newmark(page, system)
        else:
            _theta_scheme(page, plan, system, None)
    if plan.residual.wave_speed is not None and options.scheme not in SCIPY_SCHEMES:
        page.say(
            f"A limiter follows each {'stage' if options.fixed_theta is None else 'step'}. Where "
            "the jumps round a cell are too large for a smooth solution, it keeps the cell’s mean, "
            "and scales the rest down until no node lies beyond the means of the cells at its "
            "vertices."
        )


def _strong_stability(page: Page, system: SystemShape) -> None:
    page.add("The mass matrix has a block for each cell, so explicit steps are cheap.")
    _define_force(page, system)
    page.say("Shu and Osher’s scheme of third order takes means of Euler steps $L$:")
    page.show(
        "L(U, t) = U - dt M^{-1} R(U, t)",
        "U^{(1)} = L(U^n, t_n); U^{(2)} = 3/4 U^n + 1/4 L(U^{(1)}, t_n + dt)",
        "U^{n + 1} = 1/3 U^n + 2/3 L(U^{(2)}, t_n + dt/2)",
    )
    page.say("The step is chosen by the fastest wave, and by an estimate of its error.")


def _force(system: SystemShape, values: str, time: str) -> str:
    rates = ", " + values.replace("U", "W") if system.has_nonlinear_damping else ""
    return f"R({values}{rates}, {time})"


def _first_order(system: SystemShape) -> str:
    """The system, of first order in time, with R for its other terms."""
    if system.time_order == 1:
        return f"{system.mass} U. = -R(U, t)"
    damping = "-C W" * ("damping" in system)
    return f"U. = W; {system.mass} W. = {damping} - {_force(system, 'U', 't')}"


def _define_force(page: Page, system: SystemShape) -> None:
    rates = " and the rates $W = U.$" * (system.time_order == 2)
    page.add(f"With $R = {system.force}${rates}, the system[[ #system]] is")
    page.show(_first_order(system))


def _scipy(page: Page, system: SystemShape, scheme: str) -> None:
    _define_force(page, system)
    page.say(
        f"It is solved for the derivative and handed to SciPy’s {scheme}, which uses "
        f"{_SCIPY_METHODS[scheme]} and chooses each step to meet the tolerances."
    )


def _radau(page: Page, system: SystemShape) -> None:
    _define_force(page, system)
    page.say(
        "By default, steps are chosen to meet the tolerances by the Radau IIA method of order 5, "
        "which never inverts $M$. Over a step from $t_n$ to $t_n + dt$, the solution is the cubic "
        "in time that starts from the last values and satisfies the system at"
    )
    first, second = (
        m.fraction(page.computed(4 + s * sympy.sqrt(6)), m.digits(10)) for s in (-1, 1)
    )
    page.show("t_n + first dt; t_n + second dt; t_n + dt", first=first, second=second)


def _newmark(page: Page, system: SystemShape) -> None:
    page.add(
        "Newmark’s scheme of average acceleration carries the values $U$, the rates $W$ and the "
        "accelerations $A$ from $t_n$ to $t_{n + 1} = t_n + dt$:"
    )
    damping = " + C W^{n + 1}" * ("damping" in system)
    page.show(
        "U^{n + 1} = U^n + dt W^n + {dt^2}/4 (A^n + A^{n + 1})",
        "W^{n + 1} = W^n + dt/2 (A^n + A^{n + 1})",
        f"M A^{{n + 1}}{damping} + {_force(system, 'U^{n + 1}', 't_{n + 1}')} = 0",
    )
    page.mark("newmark")
    page.say(f"Here $R = {system.force}$.")
    page.add("The scheme is of second order, and on a linear problem stable for any step.")
    _effective_stiffness(page, system)


def _effective_stiffness(page: Page, system: SystemShape) -> None:
    page.add(
        "The first two lines of [[#newmark]] give the new accelerations and rates by the new "
        "values:"
    )
    page.show(
        "A^{n + 1} = 4/{dt^2} (U^{n + 1} - U^n) - 4/dt W^n - A^n; "
        "W^{n + 1} = 2/dt (U^{n + 1} - U^n) - W^n"
    )
    damping = " + 2/dt C" * ("damping" in system)
    words = {"eff": m.letters("eff", upright=True)}
    if system.is_linear:
        page.say("The third is then one linear system, with the effective stiffness and load")
        page.show(
            f"K_eff U^{{n + 1}} = F_eff; K_eff = {'K + ' * ('stiffness' in system)}4/{{dt^2}} "
            f"M{damping}",
            f"F_eff = {'F^{n + 1} + ' * ('load' in system)}M (4/{{dt^2}} U^n + 4/dt W^n + A^n)"
            + " + C (2/dt U^n + W^n)" * bool(damping),
            **words,
        )
        varies = any(system.in_time.get(role) for role in ("mass", "damping", "stiffness"))
        page.say(
            "The matrices are those of the new time."
            if varies
            else "With equal steps it is factorised once."
        )
        return
    damping += " + 2/dt {∂R}/{∂W}" * system.has_nonlinear_damping
    page.say(
        "The left side of the third is then a function $r@step$ of $U^{n + 1}$ alone. Newton’s "
        "method finds its root, with the Jacobian[[ #jacobian]] in the effective stiffness:"
    )
    page.show(
        f"K_eff change = -r@step; K_eff = J + 4/{{dt^2}} M{damping}; U^{{n + 1}} += change",
        change=name(CHANGE + page.own["U"]),
        **words,
    )
    _varying_mass(page, system)


def _varying_mass(page: Page, system: SystemShape) -> None:
    if system.mass_has_unknowns:
        page.say("Since $M$ depends on $U$, its derivative adds to this matrix too.")


def _newton_in_a_step(page: Page, system: SystemShape, weights: _Weights) -> None:
    if "new" not in weights.shares:
        return
    slopes = ["C"] * ("damping" in system) + ["{∂R}/{∂W}"] * system.has_nonlinear_damping
    if system.time_order == 1:
        opening, matrix = "Let $r@step$ be the left side of [[#step]].", "1/dt M + new J"
    else:
        opening = (
            "The first line of [[#step]] gives $W^{n + 1}$ by $U^{n + 1}$. Let $r@step$ be the "
            "left side of the second."
        )
        matrix = " + ".join(["1/{new dt^2} M", *(f"1/dt {own}" for own in slopes), "new J"])
    page.say(
        f"{opening} From a guess for $U^{{n + 1}}$, Newton’s method repeats this, with the "
        "Jacobian[[ #jacobian]] taken anew, until the correction is negligible:"
    )
    change = name(CHANGE + page.own["U"])
    page.show(f"({matrix}) change = -r@step; U^{{n + 1}} += change", change=change, **weights.words)
    _varying_mass(page, system)


def _theta_scheme(page: Page, plan: Plan, system: SystemShape, theta: float | None) -> None:
    weights = _Weights(page, theta)
    if theta is None:
        page.say("With fixed steps, the theta scheme leads from $t_n$ to $t_{n + 1} = t_n + dt$.")
    else:
        scheme = "The theta scheme has"
        if theta in _NAMES:
            scheme = f"{_NAMES[theta]} is the theta scheme with"
        leads = "It leads from $t_n$ to $t_{n + 1} = t_n + dt$."
        page.add(f"{scheme} $theta = value$. {leads}", value=weights.theta)
        if system.time_order == 2 or not system.is_linear:
            _define_force(page, system)
    sampled = plan.options.time_data == "sampled"
    if system.is_linear and system.time_order == 1:
        page.add("Each step solves the linear system")
        page.show(_linear_update(system, weights, sampled), **weights.words)
    else:
        page.add("Each step solves")
        page.show(*_update(system, weights, sampled), **weights.words)
    page.mark("step")
    _remarks(page, plan, system, weights)
    if not system.is_linear:
        _newton_in_a_step(page, system, weights)


class _Weights:
    """θ and 1 - θ in a template, which leave out a term of weight 0 and a factor of 1."""

    def __init__(self, page: Page, theta: float | None) -> None:
        exact = None if theta is None else sympy.Rational(theta).limit_denominator(10**6)
        self.theta = page.symbol("theta") if exact is None else exact
        shares = {"new": self.theta, "old": 1 - self.theta}
        self.shares = {word: share for word, share in shares.items() if share != 0}
        self.words = {
            w: m.EMPTY if s == 1 else m.at_least(m.PRODUCT, page.typed(s))
            for w, s in shares.items()
        }
        self.level = {0: "n", 1: "{n + 1}"}.get(self.theta, "{n + theta}")
        self.has_used_level = False

    def mixed(self, term: str) -> str:
        """`#` stands for the time level."""
        levels = {"new": "{n + 1}", "old": "n"}
        return " + ".join(f"{word} {term.replace('#', levels[word])}" for word in self.shares)

    def between(self, term: str) -> str:
        self.has_used_level |= "#" in term and len(self.shares) > 1
        return term.replace("#", self.level)

    def grouped(self, term: str) -> str:
        return f"({self.mixed(term)})" if len(self.shares) > 1 else self.mixed(term)


def _matrix(system: SystemShape, role: Role) -> str:
    varies = system.in_time.get(role, False) or (role == "mass" and system.mass_has_unknowns)
    return LETTERS[role] + "^#" * varies


def _linear_update(system: SystemShape, weights: _Weights, sampled: bool) -> str:
    mass = weights.between(_matrix(system, "mass"))

    def side(word: str, sign: str, level: str) -> str:
        if "stiffness" not in system or word not in weights.shares:
            return f"{mass} U^{level}"
        stiffness = _matrix(system, "stiffness")
        stiffness = weights.between(stiffness) if sampled else stiffness.replace("#", level)
        return f"({mass} {sign} {word} dt {stiffness}) U^{level}"

    update = f"{side('new', '+', '{n + 1}')} = {side('old', '-', 'n')}"
    if "load" not in system:
        return update
    load = _matrix(system, "load")
    is_mixed = "#" in load and not sampled
    return f"{update} + dt {weights.grouped(load) if is_mixed else weights.between(load)}"


def _update(system: SystemShape, weights: _Weights, sampled: bool) -> list[str]:
    force = _force(system, "U^#", "t_#")
    if "damping" in system:
        force = f"({_matrix(system, 'damping')} W^# + {force})"
    force = weights.between(force) if sampled else weights.mixed(force)
    mass, moving = weights.between(_matrix(system, "mass")), "UW"[system.time_order - 1]
    balance = f"{mass} {{{moving}^{{n + 1}} - {moving}^n}}/dt + {force} = 0"
    rates = f"{{U^{{n + 1}} - U^n}}/dt = {weights.mixed('W^#')}"
    return [balance] if system.time_order == 1 else [rates, balance]


def _remarks(page: Page, plan: Plan, system: SystemShape, weights: _Weights) -> None:
    theta = weights.theta
    if not theta.is_number:
        page.say(
            "With $theta = 0$ this is forward Euler, with $theta = half$ Crank–Nicolson, and "
            "with $theta = 1$ backward Euler.",
            half=sympy.S.Half,
        )
    else:
        order = "second" if theta == sympy.S.Half else "first"
        stable = "is stable for any step"
        if theta < sympy.S.Half:
            grows = "makes undamped oscillations grow, however small the step"
            stable = grows if system.time_order == 2 else "is at best stable for small enough steps"
        linear = "" if system.is_linear else "on a linear problem "
        page.say(f"The scheme is of {order} order in time, and {linear}{stable}.")
    if weights.has_used_level:
        page.add(
            "The level $n + theta$ means the time $t_n + theta dt$ and the values "
            "$theta U^{n + 1} + (1 - theta) U^n$."
        )
    if plan.fixed_values:
        page.add("Fixed values are those of the new time.")
    if system.has_constraints:
        page.add(
            "An equation without a time derivative is taken at the new time alone, as with "
            "$theta = 1$, and so is a multiplier that enforces it."
        )
