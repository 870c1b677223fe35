"""A bound on how large a formula may grow once names are written out."""

from __future__ import annotations

import sympy

from ..base import limits
from ..base.errors import ProblemError


def too_large() -> ProblemError:
    return ProblemError(
        f"Written out and differentiated, a formula is beyond the limits of "
        f"{limits.EXPANDED_SIZE:,} operations, nested {limits.EXPANDED_DEPTH} deep."
    )


class SizeCheck:
    """Measures formulas as trees, at the cost of visiting each shared part once."""

    def __init__(self) -> None:
        self.known: dict[sympy.Basic, tuple[int, int]] = {}

    def __call__(self, expression: sympy.Basic) -> sympy.Basic:
        self.measure(expression)
        return expression

    def measure(self, node: sympy.Basic) -> tuple[int, int]:
        if node not in self.known:
            parts = [self.measure(argument) for argument in node.args]
            size = 1 + sum(size for size, _ in parts)
            depth = 1 + max((depth for _, depth in parts), default=0)
            if size > limits.EXPANDED_SIZE or depth > limits.EXPANDED_DEPTH:
                raise too_large()
            self.known[node] = size, depth
        return self.known[node]
