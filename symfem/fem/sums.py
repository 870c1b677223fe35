"""Sums of assembled forms, in which whatever does not change is assembled once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from itertools import repeat
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..base.trajectory import State
from ..kernels.forms import CompiledIntegral
from ..kernels.kernel import Kernel
from ..linalg.patterns import weighted_sum
from .assembler import Assembler
from .context import AssemblyContext
from .nodal import NodalAssembler

_TIMES_KEPT = 4  # a step of Radau's method returns to its start and its three stages


class AssembledTerm(NamedTuple):
    form: CompiledIntegral
    assemble: Assembler | NodalAssembler


def _uses_time(form: CompiledIntegral) -> bool:
    return any(kernel.uses_time for kernel in (form.factor, form.kernel, form.location) if kernel)


class TermSum:
    """A vector or a matrix as a function of state and time. Results must not be changed."""

    def __init__(
        self, terms: list[AssembledTerm], zero: Callable[[], Any], context: AssemblyContext
    ) -> None:
        self.terms, self._zero, self._context = terms, zero, context
        self._varying = [term for term in terms if term.form.varies]
        self.uses_unknowns = any(term.form.kernel.uses_unknowns for term in terms)
        self.uses_time = any(_uses_time(term.form) for term in terms)
        self.is_constant = not self._varying and not any(term.form.factor for term in terms)
        self._recent: dict[float, Any] = {}

    @cached_property
    def _static(self) -> list[tuple[Kernel | None, Any]]:
        """Each part that is assembled once, with its factor in time."""
        static = [term for term in reversed(self.terms) if not term.form.varies]
        plain = [term.assemble((), 0.0) for term in static if term.form.factor is None]
        scaled = [(term.form.factor, term.assemble((), 0.0)) for term in static if term.form.factor]
        return [(None, reduce(add, plain)), *scaled] if plain else list(scaled)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __call__(self, state: State, t: float) -> Any:
        if self.uses_unknowns:
            return self._evaluate(state, t)
        key = 0.0 if self.is_constant else t
        if (found := self._recent.get(key)) is None:
            found = self._evaluate(state, t)
            self._recent = dict([*self._recent.items(), (key, found)][-_TIMES_KEPT:])
        return found

    def blends(self, times: np.ndarray, weights: list[float]) -> Iterator[Any]:
        """For each row of `times`, a weighted sum over them. Factors are found all at once."""
        if self.is_constant:
            yield from repeat(self((), 0.0), len(times))
        elif self._varying:
            for row in times.tolist():
                yield weighted_sum([(w, self((), t)) for w, t in zip(weights, row, strict=True)])
        else:
            columns = (np.broadcast_to(self._at(f, times), times.shape) for f, _ in self._static)
            parts = [part for _, part in self._static]
            for row in np.column_stack([column @ weights for column in columns]).tolist():
                yield weighted_sum(list(zip(row, parts, strict=True)))

    def _at(self, factor: Kernel | None, t: float | np.ndarray) -> Any:
        return factor(self._context.at(t=t))[0] if factor else 1.0

    def _evaluate(self, state: State, t: float) -> Any:
        parts = self._static + [
            (term.form.factor, term.assemble(state, t)) for term in self._varying
        ]
        scaled = [(self._at(factor, t), part) for factor, part in parts]
        return weighted_sum(scaled) if scaled else self._zero()

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Which rows and which columns of a matrix can ever hold anything."""
        space = self._context.space
        rows, columns = np.zeros((2, space.size), bool)
        for _, matrix in self._static:
            filled = matrix.data != 0
            rows[np.repeat(np.arange(space.size), np.diff(matrix.indptr))[filled]] = True
            columns[matrix.indices[filled]] = True
        for term in self._varying:
            for test, trial, _ in term.form.entries:
                assert trial is not None
                rows[space.components[test.component].span] = True
                columns[space.components[trial.component].span] = True
        return rows, columns
