"""Random formulas, each as text and as a value and slope in mpmath. Nothing here uses SymPy."""

import operator
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import mpmath

mp = mpmath.mp.clone()
mp.dps = 70


class Undefined(Exception):
    """The formula has no value here, or none on which two programs need agree."""


_AS_IN_MPMATH = (
    "sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan acot asinh acosh atanh "
    "exp sqrt erf erfc log ln log10 sign floor ceil re im conj arg"
)
UNARY = {
    **{name: getattr(mp, name) for name in _AS_IN_MPMATH.split()},
    **{"arcsin": mp.asin, "arctanh": mp.atanh, "abs": abs, "log2": lambda a: mp.log(a, 2)},
    "heaviside": lambda a: (1 + mp.sign(a)) / 2,
}
# By the pattern of their text.
OPERATIONS = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({}*{})": operator.mul,
    "(({}) ({}))": operator.mul,
    "({}/{})": operator.truediv,
    "(-{})": operator.neg,
}
RARER = {
    "({}^{})": operator.pow,
    "({}**2)": lambda a: a * a,
    "({}^3)": lambda a: a**3,
    "({}^-2)": lambda a: a**-2,
    "({}^1.5)": lambda a: a**1.5,
    "(10^{})": lambda a: 10**a,
    "exp(1000*{})": lambda a: mp.exp(1000 * a),
    "log({}, {})": mp.log,
    "atan2({}, {})": mp.atan2,
    "mod({}, {})": lambda a, b: a - b * mp.floor(a / b),
    "min({}, {})": min,
    "max({}, {}, {})": max,
}
BESSEL = {
    f"bessel{kind}({order}, {{}})": partial(getattr(mp, f"bessel{kind}"), order)
    for kind in "jyik"
    for order in ((0, 1) if kind in "ji" else (0.25,))  # mpmath is slow at the other whole orders
}
FUNCTIONS = {f"{name}({{}})": function for name, function in UNARY.items()}
RULES = OPERATIONS | RARER | BESSEL | FUNCTIONS
COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt},
    **{">=": operator.ge, "=": operator.eq, "!=": operator.ne},
}
WHOLE = ["1", "2", "3", "7", "19", "21", "(-3)"]
EXTREME = ["1000", "720", "3000000000", "6.02e23", "2e-5", "1e-30", "1e150"]
NUMBERS = [*WHOLE, "0.5", "0.3", "2.75", *EXTREME, "pi", "e"]
_REAL_ONLY = ("floor", "ceil", "heaviside", "sign", "atan2", "mod", "min", "max")
_NOT_HOLOMORPHIC = ("abs", "re", "im", "conj", "arg")
_CUT_UPRIGHT = ("asinh", "atan(", "acot")  # along the imaginary axis
_STEPS = ("sign", "floor", "ceil", "heaviside")


class Tree(NamedTuple):
    pattern: str
    children: tuple = ()

    def __str__(self):
        return self.pattern.format(*self.children)


def random_formula(random, depth, names):
    def several(count):
        return tuple(random_formula(random, depth - 1, names) for _ in range(count))

    if depth <= 0 or random.random() < 0.1:
        return Tree(random.choice(names if random.random() < 0.65 else NUMBERS))
    family = random.choices([OPERATIONS, FUNCTIONS, RARER, BESSEL, None], [8, 7, 4, 0.5, 2.5])[0]
    if family is None and "i" not in names:
        whole = tuple(Tree(random.choice(WHOLE)) for _ in range(2))
        values = whole if random.random() < 0.4 else several(2)
        return Tree("if({}, {}, {})", (_condition(random, depth - 1, names), *values))
    patterns = [p for p in family or FUNCTIONS if "i" not in names or not p.startswith(_REAL_ONLY)]
    pattern = random.choice(patterns)
    return Tree(pattern, several(pattern.count("{}")))


def _condition(random, depth, names):
    pattern = random.choice(["({} and {})", "({} or {})", "(not {})", "{} < {} <= {}", *[""] * 6])
    pattern = pattern or f"{{}} {random.choice(list(COMPARISONS))} {{}}"
    child = _condition if pattern[0] == "(" else random_formula
    return Tree(pattern, tuple(child(random, depth - 1, names) for _ in range(pattern.count("{}"))))


class Evaluation:
    """Forward differentiation by one name, with `noise()` as the relative error of each step."""

    def __init__(self, point, by, noise):
        self.point, self.by, self.noise = point, by, noise
        self.sizes = []

    def __call__(self, tree):
        """The value and the slope, which is NaN at a kink."""
        pattern, children = tree
        if pattern in self.point:
            return mp.convert(self.point[pattern]), mp.mpf(pattern == self.by)
        if not children:
            value = +getattr(mp, pattern) if pattern.isalpha() else mp.mpf(pattern.strip("()"))
            return self.rounded(value) if value != float(value) else value, mp.zero
        if pattern.startswith("if"):
            return self(children[1 if self.holds(children[0]) else 2])
        values, slopes = zip(*map(self, children), strict=True)
        value = _checked(pattern, values)
        if pattern == "({}^{})" and isinstance(value, mp.mpc):
            value *= 1 + self.noise() * abs(values[1])  # it magnifies the rounding of the angle
        if pattern.startswith(_STEPS):
            return value, mp.zero
        terms = [self.partial(pattern, values, k) * s for k, s in enumerate(slopes) if s]
        self.sizes += [abs(size) for size in (value, *terms) if size]
        return self.rounded(value), mp.fsum(map(self.rounded, terms))

    def rounded(self, value):
        turn = mp.j * self.noise() if isinstance(value, mp.mpc) else 0
        return value * (1 + mp.mpf(self.noise()) + turn)

    def partial(self, pattern, values, k):
        if pattern in list(OPERATIONS)[:2]:
            return -1 if k and "-" in pattern else 1
        if pattern.startswith("mod") and k:
            quotient = values[0] / values[1]
            if 0 < abs(quotient - mp.nint(quotient)) < 1e-15 * abs(quotient):
                return mp.nan  # within rounding of a jump
        at = values[k]
        if isinstance(at, mp.mpc) and pattern.startswith(_NOT_HOLOMORPHIC):
            return mp.nan
        step = (min(abs(at), 1) if abs(at) < 1e20 else abs(at)) * mp.mpf(1e-25) or mp.mpf(1e-45)
        try:
            low, middle, high = (
                _checked(pattern, (*values[:k], at + side * step, *values[k + 1 :]))
                for side in (-1, 0, 1)
            )
        except Undefined:
            return mp.nan
        if abs(high - 2 * middle + low) > 1e-12 * abs(high - low) or 0 < abs(high - low) < (
            1e-55 * abs(middle)
        ):
            return mp.nan
        slope = (high - low) / (2 * step)
        if not slope and not pattern.startswith(("m", "im(", "arg")):
            return mp.nan  # below what differences resolve
        # The slope of tanh is stated as 1 - tanh^2, right to the rounding of 1; so for tan, cot.
        return slope + self.noise() * pattern.startswith(("tan", "cot("))

    def holds(self, tree):
        pattern, children = tree
        if pattern[0] == "(":
            truths = [self.holds(child) for child in children]
            return not truths[0] if "not" in pattern else (all if "and" in pattern else any)(truths)
        sides = [self(child)[0] for child in children]
        signs = pattern.split()[1::2]
        if any(0 < abs(a - b) < 1e-12 * abs(a) for a, b in pairwise(sides)):
            raise Undefined
        pairs = zip(signs, sides, sides[1:], strict=False)
        return reduce(operator.and_, (COMPARISONS[sign](a, b) for sign, a, b in pairs))


def _checked(pattern, values):
    is_algebraic = pattern in OPERATIONS or pattern.startswith(("log", "ln", "sqrt", "abs", "ma"))
    if not is_algebraic and max(map(abs, values)) > (1e5 if "bessel" in pattern else 1e200):
        raise Undefined
    if pattern.startswith(("atan2", "arg", "acot")) and not any(values):
        raise Undefined  # a jump
    if pattern.startswith("log") and any(not isinstance(v, mp.mpc) and v < 0 for v in values):
        raise Undefined  # even if the base is complex
    off_cut = values[0].real if pattern.startswith(_CUT_UPRIGHT) else values[0].imag
    if pattern[0] == "a" and isinstance(values[0], mp.mpc) and abs(off_cut) < 1e-30:
        raise Undefined  # it may be on either side of a branch cut
    try:
        value = RULES[pattern](*values)
    except (ArithmeticError, ValueError):
        raise Undefined from None
    if isinstance(value, mp.mpc) and not any(isinstance(part, mp.mpc) for part in values):
        raise Undefined
    if not mp.isfinite(value) or (value and abs(mp.mag(value)) > 1e6):
        raise Undefined
    return mp.convert(value)
