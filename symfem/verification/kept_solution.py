"""A solution that satisfies the kept equations and conditions, as near as may be to a wanted one.

Each free field is a base plus a part that vanishes on the kept walls, with as many derivatives as
their conditions hold. The base is the polynomial of lowest degree that meets those conditions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import sympy

from ..base.errors import ProblemError, listing
from ..forms.operator_structure import SolutionFormulas, as_typed
from ..kernels.kernel import Input, Slot
from ..language.derivatives import total_derivative
from ..language.lowering import Lowering
from ..language.strong_form import zero_on_axis
from ..language.symbols import TIME, Jet, Parameter, jets_in
from .elimination import Elimination, Potential
from .keeping import Keep, KeptCondition, equation_of, kept_conditions
from .sampling import Points, Sampler
from .scaling import Range, round_number
from .solution_shapes import Axis
from .walls import Wall, monomials, short_number, walls_of

_HIGHEST_DEGREE = {1: 7, 2: 8, 3: 4}
_MET = 1e-11
_OWN_EXACT = "Give an exact solution that does, or keep less."

Fields = dict[Jet, sympy.Expr]
Trial = Callable[[np.ndarray], np.ndarray]


class KeptSolution:
    """`ranges` are those wanted for each unknown. What cannot be kept is refused at once."""

    def __init__(
        self,
        sampler: Sampler,
        keep: Keep,
        axes: Sequence[Axis],
        ranges: Mapping[str, Range],
        until: float,
    ) -> None:
        self.sampler, self.strong, self.keep = sampler, sampler.strong, keep
        self.axes, self.ranges, self.until = axes, ranges, until
        self.solved = Elimination(self.strong)
        for name in keep.equations:
            if not self.solved.impose(name, equation := equation_of(self.strong, name)):
                raise ProblemError(
                    f"No solution was found that keeps {equation}. That takes a conservation law, "
                    f"or an unknown with no derivative in it to solve for. {_OWN_EXACT}"
                )
        self.conditions = [
            own._replace(residual=self.solved.substituted(own.residual))
            for own in kept_conditions(sampler, keep)
        ]
        self.inside = sampler.inside(400, until)
        self.cut_offs = self._cut_offs()
        self.bases = self._bases()

    def solution(self, wanted: Fields, shape_of: Callable[[int], sympy.Expr]) -> SolutionFormulas:
        """`wanted` has a formula for each component, and `shape_of` gives those of potentials."""
        fields = dict(self.bases)
        for jet in self.solved.free:
            fields[jet] += self.cut_offs.get(jet, 1) * (wanted[jet] - fields[jet])
        for k, potential in enumerate(self.solved.potentials):
            if potential.axes:
                varying = (
                    self._on_axis(potential) * self.cut_offs.get(potential.jet, 1) * shape_of(k)
                )
                share = 1 if len(self.axes) < 3 or len(potential.fed) == 1 else 0.5
                size = share * float(self.ranges[potential.fed[0].unknown].amplitude)
                fields[potential.jet] += varying * self._scale(fields, potential, varying, size)
        values = self._components(fields)
        return {u.name: as_typed(values[jet] for jet in u.components) for u in self.strong.unknowns}

    def _components(self, fields: Fields) -> Fields:
        lower = Lowering(self.strong.frame, fields, piecewise=True)
        return {jet: lower(value) for jet, value in self.solved.values.items()}

    def _scale(
        self, fields: Fields, potential: Potential, term: sympy.Expr, size: float
    ) -> sympy.Expr:
        """The factor with which a term changes what a potential feeds by so much at most."""
        changed = fields | {potential.jet: fields[potential.jet] + term}
        before, after = (self._components(own) for own in (fields, changed))
        gaps = self.sampler.values([after[j] - before[j] for j in potential.fed], self.inside)
        largest = np.nanmax(abs(gaps), initial=0)
        return round_number(0.95 * size / largest, 2) if largest > 1e-200 else sympy.S.Zero

    def _on_axis(self, field: Potential | Jet) -> sympy.Expr:
        """The factor with which a field is smooth on the axis."""
        if not self.axes or self.axes[0].kind != "radial":
            return sympy.S.One
        if isinstance(field, Potential):
            return self.axes[0].share if len(field.axes) == 2 else sympy.S.One
        is_odd = field in zero_on_axis(self.strong)
        return self.axes[0].coordinate / self.axes[0].length if is_odd else sympy.S.One

    @cached_property
    def walls(self) -> list[Wall]:
        facets = np.unique(np.concatenate([own.facets for own in self.conditions]))
        if (walls := walls_of(self.sampler, self.axes, facets)) is None:
            places = listing(f'"{place}"' for place in self.keep.places)
            raise ProblemError(
                f"Conditions can be kept on a few planes and one circle or other quadric, and "
                f"{places} is more than that. Give an exact solution, or keep less."
            )
        return walls

    def _cut_offs(self) -> Fields:
        """By field, a product of powers of the walls' level sets, of size 1."""
        factors: Fields = {}
        for level, facets in self.walls if self.conditions else ():
            frame, powers = self.strong.frame, dict[Jet, int]()
            across = [x.name for x in frame.coordinates if level.has(x)]
            along = {
                n: 0 for n, x in zip(frame.normal, frame.letters, strict=True) if x not in across
            }
            for own in (c for c in self.conditions if np.isin(c.facets, facets).any()):
                for jet in jets_in(own.residual.xreplace(along)):
                    order = sum(letter in across for letter in jet.space)
                    powers[jet.base] = max(powers.get(jet.base, 0), order + 1)
            for jet, power in powers.items():
                factors[jet] = factors.get(jet, 1) * level**power
        sizes = self.sampler.values(list(factors.values()), self.inside) if factors else ()
        pairs = zip(factors.items(), sizes, strict=True)
        return {jet: f / round_number(1.03 * abs(size).max(), 2) for (jet, f), size in pairs}

    def _means(self) -> dict[Jet, dict[sympy.Expr, sympy.Expr]]:
        """By field, the terms that give the unknowns their wanted means, with their factors."""
        means = {j: {self._on_axis(j): self.ranges[j.unknown].mean} for j in self.solved.free}
        means |= {potential.jet: {} for potential in self.solved.potentials}
        for potential in self.solved.potentials:
            mean = self.ranges[potential.fed[0].unknown].mean
            if len(potential.fed) == 1 and potential.axes:  # a density, which others divide by
                means[potential.jet][potential.axes[0]] = mean
                continue
            terms = [*potential.axes[: 1 if len(self.axes) > 2 else 2]] or [sympy.S.One]
            if self._on_axis(potential) != 1:
                terms = [-self._on_axis(potential)]
            for sign, term in zip((1, -1), terms, strict=False):
                fields = {jet: _summed(own) for jet, own in means.items()}
                size = self._scale(fields, potential, term, float(mean) / 0.95)
                means[potential.jet][term] = sign * size
        return means

    def _bases(self) -> Fields:
        means = self._means()
        if not self.conditions:
            return {jet: _summed(terms) for jet, terms in means.items()}
        for degree in range(bool(self._with_flux), _HIGHEST_DEGREE[self.sampler.dim] + 1):
            terms = {jet: self._terms(jet, means[jet], degree) for jet in means}
            if bases := self._fitted(terms):
                return bases
        kept = listing(dict.fromkeys(own.description for own in self.conditions))
        raise ProblemError(
            f"No smooth solution was found that keeps {kept}. Do these agree where they meet"
            f"{', and with the equations that are kept' * bool(self.keep.equations)}? {_OWN_EXACT}"
        )

    @cached_property
    def _with_flux(self) -> set[Jet]:
        """The fields whose slopes are tied to something else, as by Robin's condition."""
        tied = (jets for own in self.conditions if len(jets := jets_in(own.residual)) > 1)
        return {jet.base for jets in tied for jet in jets if jet.space} & {*self.solved.free}

    def _tilt(self, jet: Jet, term: sympy.Expr) -> float:
        """A level base would meet such a condition with no flux, and so test none of it."""
        shares = [axis.share for axis in self.axes]
        if jet not in self._with_flux or term not in shares:
            return 0.0
        return float(self.ranges[jet.unknown].amplitude) * (4 - shares.index(term)) / 10

    def _terms(
        self, jet: Jet, means: dict[sympy.Expr, sympy.Expr], degree: int
    ) -> dict[sympy.Expr, sympy.Expr]:
        """Those that a base may have, each with the factor that it starts from."""
        potential = next((p for p in self.solved.potentials if p.jet == jet), None)
        if jet not in self.cut_offs:
            return means
        is_constant = potential and not potential.axes
        on_axis, powers = (
            self._on_axis(potential or jet),
            monomials(self.axes, 0 if is_constant else degree),
        )
        factors = dict.fromkeys([sympy.S.One, *self._data_factors(jet, bool(potential))])
        more = (on_axis * power * factor for power in powers for factor in factors)
        return means | {term: sympy.S.Zero for term in more if term not in means}

    def _data_factors(self, field: Jet, is_potential: bool) -> Iterator[sympy.Expr]:
        """What is no polynomial in the conditions' data. Slopes stand for integrals of waves."""
        frame = self.strong.frame
        for own in self.conditions:
            if field not in (jet.base for jet in jets_in(own.residual)):
                continue
            for term in sympy.Add.make_args(sympy.expand_mul(own.residual)):
                factors = (f for f in sympy.Mul.make_args(term) if not f.has(Jet, *frame.normal))
                varying = (
                    f for f in factors if f.has(TIME) or not f.is_polynomial(*frame.coordinates)
                )
                yield (factor := sympy.Mul(*varying))
                for x in frame.coordinates if is_potential else ():
                    if (slope := total_derivative(factor, x)) != 0:
                        yield slope.as_independent(*frame.coordinates, TIME, as_Add=False)[1]

    def _fitted(self, terms: dict[Jet, dict[sympy.Expr, sympy.Expr]]) -> Fields | None:
        # The flows come first, lest a velocity be brought to rest by an ever larger density.
        flows = [p.jet for p in self.solved.potentials if len(p.axes) != 1]
        numbers = count()
        unknown = {
            jet: {t: Parameter(f"base[{next(numbers)}]", real=True) for t in terms[jet]}
            for jet in sorted(terms, key=lambda jet: jet not in flows)
            if jet in self.cut_offs
        }
        symbols = [symbol for own in unknown.values() for symbol in own.values()]
        start = np.array([float(c) for jet in unknown for c in terms[jet].values()])
        fields = {jet: _summed(unknown.get(jet, own)) for jet, own in terms.items()}
        trials = [self._trial(own, fields, symbols) for own in self.conditions]
        units = np.array([_unit(terms[jet]) for jet, own in unknown.items() for _ in own])
        found = _gauss_newton(trials, start, units)
        if found is None:
            return None
        tilt = np.array([self._tilt(jet, term) for jet, own in unknown.items() for term in own])
        allowed = abs(found - start).sum() + 1.5 * abs(tilt).sum()
        for share in (1, -1, 0.1, -0.1, 0.01, -0.01) if tilt.any() else ():
            tilted = _gauss_newton(trials, start + share * tilt, units)
            if tilted is not None and abs(tilted - start).sum() < allowed:
                found = tilted
                break
        scales = (sympy.Rational(10) ** round(np.log10(unit)) for unit in units)
        values = (s * short_number(c / float(s)) for c, s in zip(found, scales, strict=True))
        chosen = dict(zip(symbols, values, strict=True))
        return {jet: formula.xreplace(chosen) for jet, formula in fields.items()}

    def _trial(self, condition: KeptCondition, fields: Fields, symbols: list[Parameter]) -> Trial:
        """From factors (n_trials, n_symbols) to residuals (n_trials, n_points)."""
        residual = Lowering(self.strong.frame, fields, piecewise=True)(condition.residual)
        kernel, points = self.sampler.compile([residual]), self._on_walls(condition.facets)
        given, columns = self.sampler.lookup(points), {s.name: k for k, s in enumerate(symbols)}

        def residuals(factors: np.ndarray) -> np.ndarray:
            def lookup(needed: Slot | Input) -> Any:
                if isinstance(needed, Input) and needed.key in columns:
                    return factors[:, columns[needed.key], None]
                return given(needed)

            values = kernel.unchecked(lookup)[0] + np.zeros((len(factors), len(points)))
            return np.hstack([values.real, values.imag])

        return residuals

    def _on_walls(self, facets: np.ndarray) -> Points:
        """The facets of a mesh may be chords of a curve, on which only their vertices lie."""
        points = self.sampler.on_facets(facets, self.until, not self.sampler.mesh._curves)
        # On the axis a stream function gives 0/0.
        return points[points.x[:, 0] > 0] if len(self.sampler.axis) else points


def _summed(terms: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(factor * term for term, factor in terms.items()))


def _unit(terms: Mapping[sympy.Expr, sympy.Expr]) -> float:
    return max(abs(float(factor)) for factor in terms.values()) or 1.0


@np.errstate(all="ignore")
def _gauss_newton(
    trials: Sequence[Trial], start: np.ndarray, units: np.ndarray
) -> np.ndarray | None:
    """A root that moves only the first independent factors, so that its formula is short."""
    factors, steps = start.copy(), 1e-4 * np.diag(units)
    for _ in range(30):
        tried = factors + np.vstack([0 * units, steps, -steps])
        blocks = []
        for values in (trial(tried) for trial in trials):
            ahead, behind = np.split(values[1:], 2)
            block = np.vstack([values[:1], (ahead - behind) / 2e-4])
            blocks.append(block / (abs(block).max() or 1))
        if not np.isfinite(system := np.hstack(blocks)).all():
            return None
        if abs(system[0]).max() < 1e-14:
            return factors
        moved = _independent(system[1:])
        step = np.linalg.lstsq(system[1:][moved].T, -system[0], rcond=None)[0]
        factors[moved] += step * units[moved]
        if (abs(factors) > 1e5 * units).any():
            return None
        if abs(step).max(initial=0) < 1e-12:
            return factors if abs(system[0]).max() < _MET else None
    return None


def _independent(rows: np.ndarray) -> list[int]:
    """Gram-Schmidt, in order."""
    chosen, basis = [], rows[:0]
    for k, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis
        if (size := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(row) + 1e-9:
            chosen.append(k)
            basis = np.vstack([basis, rest / size])
    return chosen
