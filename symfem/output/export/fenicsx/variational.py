"""The program's weak form, and the theta scheme as a combination of its values at two times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import sympy

from ....forms.form import from_inside
from ....forms.weak_form import WeakEquation
from ....kernels.kernel import slot_of
from ....language.symbols import Inside, Jet, Normal, Region
from ..expressions import Precedence
from ..writer import Lines
from . import runtime
from .geometry import MeshSection
from .printers import FormPrinter
from .subject import FenicsxSubject
from .text import assignment, block, comment, indented, quoted, wrapped

_RULE = 'metadata={"quadrature_degree": quadrature_degree}'


class FormSection:
    """Steady, the form is one expression. In time, each equation's is a function of the state."""

    def __init__(self, subject: FenicsxSubject, printer: FormPrinter, mesh: MeshSection) -> None:
        self.subject, self.printer, self.mesh = subject, printer, mesh
        self.strong, self.system, self.names = subject.strong, subject.system, printer.names
        self.unknowns, self.order = self.strong.names, self.system.time_order
        components = zip(self.strong.components, self.system.forms.rates, strict=True)
        self.moving = list(dict.fromkeys(jet.unknown for jet, rate in components if rate))
        self.weight = f" * {self.names.of('weight')}" * bool(self.strong.frame.symmetry)
        self.measures: dict[str, str] = {}  # from the code for some facets to the name of their ds
        self.has_interface = False

    def functions(self, suffix: str = "", unknowns: Iterable[str] | None = None) -> list[str]:
        chosen = self.unknowns if unknowns is None else unknowns
        return [self.printer.function_of(name, suffix) for name in chosen]

    def split(self, names: Sequence[str], whole: str) -> str:
        return f"{', '.join(names)} = {f'ufl.split({whole})' if names[1:] else whole}"

    def lines(self) -> Lines:
        body = [*(self._in_time() if self.subject.steps else self._steady())]
        return [*self._preamble(), "", *body]

    def _preamble(self) -> Iterator[str]:
        frame, printer = self.strong.frame, self.printer
        regions = sorted((s for s in printer.used if isinstance(s, Region)), key=str)
        yield from block(runtime.MEASURES) if self.measures else ()
        yield from block(runtime.IN_CELLS) if regions else ()
        yield f'dx = ufl.Measure("dx", domain, {_RULE})'
        if self.has_interface:
            yield f'dS = ufl.Measure("dS", domain, {_RULE})'
        if self.measures:
            yield f"[{', '.join(self.measures.values())}] = boundary_measures("
            yield from indented(line for facets in self.measures for line in wrapped(f"{facets},"))
            yield ")"
        for region in regions:
            yield f"{printer.symbol(region)} = in_cells(regions[{quoted(region.name)}])"
        letters = ", ".join(map(self.names.of, frame.letters))
        yield f"{letters} = ufl.SpatialCoordinate(domain){'[0]' * (frame.dim == 1)}"
        if any(isinstance(symbol, Normal) for symbol in printer.used):
            yield f"{self.names.of('n')} = ufl.FacetNormal(domain)"
        if frame.symmetry:
            yield f"{self.names.of('weight')} = {printer.text(frame.weight)}"
        yield self.split(self.functions(), "state")
        tests = (equation.test.name for equation in self.subject.weak.equations)
        yield self.split(self.functions("", tests), "ufl.TestFunction(space)")

    def _integrals(self, equation: WeakEquation) -> Iterator[str]:
        integrands = [term.integrand for term in equation.terms if term.coefficient != 0]
        yield f"{self._sum(integrands)}{self.weight} * dx"
        test_of = dict(zip(equation.unknown.components, equation.test.components, strict=True))
        by_measure = defaultdict(list)
        for index, bc in enumerate(self.subject.weak.bcs):
            for natural in (n for n in bc.natural if n.slot in test_of):
                slot = slot_of(natural.slot, self.strong.frame, self.strong.components)
                if self.printer.lower(natural.value) != 0 and (at := self.mesh.facets(index, slot)):
                    name = self.measures.setdefault(at, self.names.of(f"ds_{bc.place}", at))
                    value = natural.sign * self._from_within(natural.value)
                    by_measure[name].append(value * test_of[natural.slot])
        for name, terms in by_measure.items():
            yield f"{self._sum(terms)}{self.weight} * {name}"
        for part in self.system.forms.residual.integrals:
            terms = [value * test_of[jet] for jet, value in part.terms if jet in test_of]
            if part.measure.kind == "interface" and terms:  # from both sides; it has the weight
                self.has_interface = True
                yield f"2 * {self.printer.call('avg', self._sum(terms))} * dS"

    def _from_within(self, value: sympy.Expr) -> sympy.Expr:
        """A material that switches just at the boundary has its value from within there."""
        lower, materials = self.printer.lower, self.system.forms.residual.materials
        like = sympy.Tuple(*(entry for m in materials for entry in lower.components(m)))
        inside = from_inside(lower(value), self.strong.frame, like)
        return inside if inside.has(Inside) else value

    def _sum(self, terms: Sequence[sympy.Expr]) -> str:
        """In the order of the derivation, and fit to be a factor."""
        if len(terms) == 1:
            return self.printer.text(terms[0], Precedence.PRODUCT)
        text = self.printer.text(terms[0])
        for term in terms[1:]:
            sign, size = ("-", -term) if term.as_coeff_Mul()[0] < 0 else ("+", term)
            text = self.printer.joined(sign, [text, self.printer.text(size, Precedence.PRODUCT)])
        return f"({text})"

    def _form(self, equations: Iterable[WeakEquation], lead: str) -> Lines:
        """The given names that some equations use, and then the sum of their integrals."""
        self.printer.definitions = {}
        first, *others = (text for equation in equations for text in self._integrals(equation))
        named = (line for pair in self.printer.definitions.items() for line in assignment(*pair))
        parts = (line for text in (first, *(f"+ {o}" for o in others)) for line in wrapped(text))
        if not others and len(first) < 60:
            return [*named, f"{lead} {first}"]
        return [*named, f"{lead} (", *indented(parts), ")"]

    def _steady(self) -> Lines:
        return self._form(self.subject.weak.equations, "residual =")

    def call(self, unknown: str, values: Sequence[str], rates: Sequence[str], time: str) -> str:
        name = self.names.of(f"equation_of_{unknown}")
        return f"{name}({', '.join([*values, *rates, time])})"

    def rates(self) -> list[str]:
        return [f for k in range(self.order) for f in self.functions("t" * (k + 1), self.moving)]

    def _in_time(self) -> Iterator[str]:
        for equation in self.subject.weak.equations:
            head = self.call(equation.unknown.name, self.functions(), self.rates(), "t")
            yield from ("", f"def {head}:", *indented(self._form([equation], "return")), "")
        yield ""
        yield from self._differences()
        yield from self._theta_scheme()

    def _differences(self) -> Iterator[str]:
        of, t_old = self.printer.function_of, self.names.of("t_old")
        yield f"t, {t_old}, dt, zero = (fem.Constant(domain, 0.0) for _ in range(4))"
        yield "previous = fem.Function(space)"
        yield self.split(self.functions("old"), "previous")
        if self.order < 2:
            yield from (f"{of(u, 't')} = ({of(u)} - {of(u, 'old')}) / dt" for u in self.moving)
            return
        yield from comment(
            "The scheme acts on the unknowns and their rates. A step with no acceleration would "
            "end at `predicted`. With theta = 1/2 this is Newmark's average acceleration method."
        )
        yield "velocity, predicted = fem.Function(space), fem.Function(space)"
        yield self.split(self.functions("t_old"), "velocity")
        yield self.split(self.functions("predicted"), "predicted")
        for u in self.unknowns:
            yield f"{of(u, 'tt')} = ({of(u)} - {of(u, 'predicted')}) / (theta * dt**2)"
            yield f"{of(u, 't')} = {of(u, 't_old')} + dt * {of(u, 'tt')}"

    def old_values(self) -> list[str]:
        """A multiplier, such as a pressure, belongs to the new time alone."""
        assert self.subject.steps is not None
        multipliers, of = self.subject.steps.multipliers, self.printer.function_of
        return [of(name, "" if name in multipliers else "old") for name in self.unknowns]

    def total(self, unknowns: Iterable[str], state: Sequence[str], time: str) -> str:
        """The sum of some equations. `state` holds the values, and then the rates."""
        return " + ".join(self.call(name, state, [], time) for name in unknowns)

    def _theta_scheme(self) -> Iterator[str]:
        steps, t_old = self.subject.steps, self.names.of("t_old")
        assert steps is not None
        dynamic = [name for name in self.unknowns if name not in steps.algebraic]
        top = self.functions("t" * self.order, self.moving)
        new = self.functions() + self.functions("t") * (self.order == 2)
        old = self.old_values() + self.functions("t_old") * (self.order == 2)
        if not dynamic:
            yield from assignment("residual", self.total(self.unknowns, new, "t"))
            return
        pairs = zip([*new, "t"], [*old, t_old], strict=True)
        *middle, between = (a if a == b else f"theta * {a} + (1 - theta) * {b}" for a, b in pairs)
        if steps.is_sampled:
            yield from assignment("residual", self.total(dynamic, [*middle, *top], between))
        else:
            rates = top
            if varies := not self.system.linear[self.order].is_constant:
                rates = [f"zero * {rate}" for rate in top]
            yield from assignment("residual", f"theta * ({self.total(dynamic, new + rates, 't')})")
            yield "if theta < 1:"
            before = f"(1 - theta) * ({self.total(dynamic, old + rates, t_old)})"
            yield from indented(assignment("residual", before, "+="))
            if varies:
                yield "# The mass varies, and is taken between the two times."
                for operator, rate in ("+=", top), ("-=", rates):
                    terms = self.total(dynamic, middle + rate, between)
                    yield from assignment("residual", terms, operator)
        if steps.algebraic:
            yield "# Equations with no time derivative are fully implicit."
            yield from assignment("residual", self.total(steps.algebraic, new + top, "t"), "+=")

    def at_start(self, unknowns: Iterable[str]) -> str:
        """Equations that have no time derivative, and so need none of the rates."""
        return self.total(unknowns, [*self.functions(), *["None"] * len(self.moving)], "t")

    def projection(self) -> str:
        """The change that meets the constraints, and is least in the norm of the mass."""
        assert self.subject.steps is not None
        algebraic, rates = self.subject.steps.algebraic, self.functions("t", self.moving)
        dynamic = [name for name in self.unknowns if name not in algebraic]
        moved = self.total(dynamic, self.old_values() + rates, "t")
        still = self.total(dynamic, self.functions("old") + [f"zero * {r}" for r in rates], "t")
        return f"{moved} - ({still}) + {self.at_start(algebraic)}"


def label(jet: Jet, subject: FenicsxSubject) -> str:
    """A component's key in the program, which is its column in the table."""
    field = subject.system.space.components[subject.strong.components.index(jet.base)].field
    return f"{jet.unknown}[{jet.component or 0}]" if field.rank else jet.unknown
