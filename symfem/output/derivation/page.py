"""The problem of a derivation, the plan that it follows, and the builder of its document."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import sympy
from sympy.core.symbol import Str

from ...base.options import Options
from ...base.places import ALL, REST, Place
from ...elements.cell import ReferenceCell
from ...elements.finite_element import FiniteElement
from ...elements.mixed import MixedElement
from ...elements.quadrature import ExactRule, exact_rule
from ...exact.matrices.cells import Basis, local_basis
from ...exact.matrices.contributions import EIGENVALUE, TermByTerm, is_eigenproblem
from ...forms.boundary_parts import BoundaryPart, Side, boundary_parts
from ...forms.form import Form
from ...forms.linearisation import eigenproblem
from ...forms.operator_structure import all_conditions
from ...forms.own_names import OwnNames
from ...forms.weak_form import WeakEquation, WeakFormulation
from ...language.lowering import Lowering
from ...language.scope import Unknown
from ...language.strong_form import Equation, StrongForm
from ...language.symbols import TIME, Region
from .. import maths as m
from ..document import Block, Display, Document, Figure, Grid, Heading, Paragraph, Reference, Span
from ..drawing import Drawing
from ..maths import Math
from ..notation import Notation
from ..spelling import TypedOrder, name
from .domain import Domain
from .small_system import Example

_TOKEN = re.compile(r"\s*(\+=|->|\.\.\.|[-+=,<>;:≤≈])\s*|([A-Za-z]+(?:@[a-z]+)?|\d+|\.+|\s+|.)")
_SIGNS = {
    **{"+": m.PLUS, "-": m.MINUS, "=": m.EQUALS, ",": m.COMMA, ";": m.GAP, "...": m.DOTS},
    **{"<": m.relation("<", "<"), ">": m.relation(">", ">"), ":": m.relation(":", ":")},
    "+=": m.relation(r"\mathrel{+}=", "+="),
    "->": m.relation(r"\quad\longrightarrow\quad", " ⟶ ", 4.2, -1),
    "∈": m.relation(r"\in", "∈"),
    "≤": m.relation(r"\le", "≤"),
    "≈": m.relation(r"\approx", "≈"),
    **{"∂": m.PARTIAL, "∇": m.NABLA, "Σ": m.atom(r"\sum", "Σ", 1.6, tall=True), "·": m.DOT},
}
_JOINTS = ("+", "-", "=", ",", ";", "<", ">", ":", "∈", "≤", "≈", "+=", "->")
_CLOSING = {"(": ")", "[": "]", "{": "}", "⟨": "⟩"}
_FENCES = {"(": "(", "[": "[", "⟨": "{"}


@dataclass(frozen=True)
class Subject:
    strong: StrongForm
    numbers: Mapping[sympy.Symbol, sympy.Expr]
    domain: Domain
    title: str | None
    is_manufactured: bool = False

    @property
    def in_time(self) -> bool:
        equations = (*self.strong.equations, *all_conditions(self.strong))
        return not self.strong.frame.dim or any(e.residual.has(TIME) for e in equations)


class Page:
    """In a `chapter` every display has a number. `marks` holds those that the text refers to."""

    def __init__(self, subject: Subject, tests: Iterable[str] = (), chapter: bool = False) -> None:
        self.is_chapter, self.marks, self._counts = chapter, dict[str, Reference](), Counter[str]()
        self.subject, self.strong, self.frame = subject, subject.strong, subject.strong.frame
        self.blocks: list[Block] = []
        self.own = OwnNames(self.strong, {*tests, *subject.domain.names})
        if self.frame.dim > 1:
            self.own["s"]  # the length along a boundary
        is_steady_line = self.frame.dim == 1 and not subject.in_time
        primes = self.frame.letters if is_steady_line else "" if self.frame.dim else "t"
        # Formulas that were typed show decimals; those that were computed show fractions.
        normal = {self.frame.normal[0]: m.letters("n")} if self.frame.dim == 1 else {}
        self.region_of: Unknown | None = None
        self.bases: dict[str, str] = {}
        self.typed = Notation(primes, True, frozenset(tests), normal, TypedOrder(self.strong))
        self.typed = self.typed.showing(self._regional_names())
        self.computed = replace(self.typed, decimals=False)
        self.words: dict[str, Math] = {
            "t": m.letters("t"),
            "top": m.atom(r"\top", "T", 0.8),
            # These are no symbols to choose, so beside one of the user's they stand upright.
            **{w: m.letters(w[0], upright=w[0] in self.own.taken) for w in ("H", "O", "Lp")},
            **{word: m.letters(word, upright=True) for word in ("e", "d", "det")},
            "f": m.atom(r"\mathrm{f{}}", "f", 0.4),  # with no ligature in ff
            "dt": m.letters("Delta") + m.letters("t"),
        }

    def _regional_names(self) -> dict[sympy.Basic, Math]:
        """A region is its condition. A value by region is its name or, for one region, a number."""
        strong, typed, lower = self.strong, self.typed, Lowering(self.frame, piecewise=True)
        shown = {Region(place.text): typed(when) for place, when in strong.place_conditions}
        shown |= {Str(place.text): typed(when) for place, when in strong.place_conditions}
        by_region = dict(strong.regions)
        for symbol, value in self.subject.numbers.items():
            if symbol.name.partition("[")[0] in by_region:
                shown[symbol] = m.at_least(m.PRODUCT, typed(value))
        named = (n for n in strong.definitions() if n.name in by_region and not n.rank)
        return shown | {lower(n): typed(n) for n in named if lower(n).is_Piecewise}

    def name_for(self, usual: str, unknown: Unknown) -> str:
        """In a system, the symbol has the unknown as a subscript."""
        return self.own[usual] + f"_{unknown.name}" * (len(self.strong.unknowns) > 1)

    def document(self) -> Document:
        return Document(self.subject.title, tuple(self.blocks))

    def section(self, title: str, level: int = 1) -> None:
        self.blocks.append(Heading(title, level))

    def formula(self, template: str, /, **values: Math | sympy.Basic | str) -> Math:
        def word(text: str) -> Math:
            if text in values:
                return self._in_formula(values[text])
            return (
                self.words[text] if text in self.words else name(self.own[text.replace("@", ":")])
            )

        return from_template(template, word)

    def _in_formula(self, value: Math | sympy.Basic | str) -> Math:
        if isinstance(value, str):
            return m.words(value)
        return value if isinstance(value, Math) else self.typed(value)

    def say(self, template: str, /, **values: Math | sympy.Basic | str) -> None:
        """A paragraph. `$...$` holds a formula's template, and `{word}` is one of `values`."""
        self.blocks.append(Paragraph(tuple(self.spans(template, **values))))

    def add(self, template: str, /, **values: Math | sympy.Basic | str) -> None:
        """Another sentence, in the same paragraph if the page ends in one."""
        if self.blocks and isinstance(last := self.blocks[-1], Paragraph):
            self.blocks[-1] = Paragraph((*last.spans, " ", *self.spans(template, **values)))
        else:
            self.say(template, **values)

    def spans(self, template: str, /, **values: Math | sympy.Basic | str) -> list[Span]:
        spans: list[Span] = []
        for part in filter(None, re.split(r"(\$.*?\$|\{\w+\}|\[\[.*?\]\])", template)):
            if part.startswith("[["):
                spans += self._referring(part[2:-2])
                continue
            value = values[part[1:-1]] if part[0] == "{" else part
            if part[0] == "$":
                value = self.formula(part[1:-1], **values)
            spans.append(value if isinstance(value, str | Math) else self.typed(value))
        return spans

    def _referring(self, words: str) -> list[Span]:
        """`[[ of #weak]]` refers to a mark, and is left out whole where there is no such mark."""
        parts = re.split(r"#(\w+)", words)
        if not set(parts[1::2]) <= self.marks.keys():
            return []
        return [self.marks[part] if k % 2 else part for k, part in enumerate(parts) if part]

    def _next(self, kind: Literal["equation", "figure"]) -> Reference:
        self._counts[kind] += 1
        return Reference(kind, self._counts[kind])

    def show(self, *formulas: Math | str, **values: Math | sympy.Basic | str) -> None:
        shown = (self.formula(f, **values) if isinstance(f, str) else f for f in formulas)
        if formulas:
            number = self._next("equation") if self.is_chapter else None
            self.blocks.append(Display(tuple(shown), number))

    def mark(self, key: str) -> None:
        """Gives the last display or figure a name to refer to it by."""
        if reference := getattr(self.blocks[-1], "reference", None):
            self.marks[key] = reference

    def draw(
        self, drawing: Drawing, sentence: str, caption: str, /, **values: Math | sympy.Basic | str
    ) -> None:
        """A figure, after a sentence in which `[[#figure]]` refers to it."""
        self.marks["figure"] = reference = self._next("figure")
        self.add(sentence, **values)
        self.blocks.append(
            Figure(drawing, Paragraph(tuple(self.spans(caption, **values))), reference)
        )

    def tabulate(self, rows: Iterable[Iterable[Math]]) -> None:
        self.blocks.append(Grid(tuple(map(tuple, rows))))

    def basis_of(self, unknown: str) -> str:
        """The letter of its basis functions. Unknowns with one element share it."""
        usual = self.bases.get(unknown, "phi")
        return self.own[usual]

    def symbol(self, usual: str, **traits: bool) -> sympy.Symbol:
        return sympy.Symbol(self.own[usual], **(traits or {"real": True}))

    def equation(self, equation: Equation) -> Math:
        sides = (equation.left, equation.right)
        shown = (self.typed(side[0]) if len(side) == 1 else self.typed.sum(side) for side in sides)
        return m.joined(shown, m.EQUALS)

    def at_side(self, side: Side) -> Math:
        return self.typed(self.frame.coordinates[side.axis]) + m.EQUALS + self.typed(side.value)

    def where(self, place: Place, sides: Iterable[Side | None] = ()) -> Math:
        """`on left, top`, `at x = 0` or `where y > 1`, to stand after a formula."""
        known = [side for side in sides if side is not None]
        if known and self.frame.dim == 1:
            return m.words("at ") + m.joined(map(self.at_side, known), m.words(" and ", 0))
        if not known and not place.names:
            return m.words("where ") + self.typed(dict(self.strong.place_conditions)[place])
        if ALL in place.names:
            return m.words("on ") + self.formula("∂Omega")
        names = [side.name for side in known] or place.names
        labels = ("the rest of the boundary" if label == REST else label for label in names)
        return m.words("on ") + m.joined(map(m.words, labels), m.words(", ", 1))

    def listed(self, items: Iterable[Math]) -> Math:
        """`a`, `a and b`, or `a, b and c`."""
        *most, last = items
        return m.joined(most, m.COMMA) + m.words(" and ", 0) + last if most else last

    def over(self, region: Math, integrand: Math, upper: Math = m.EMPTY) -> Math:
        """The integral over the domain or a cell, with the weight of the symmetry."""
        d, letters = m.letters("d"), self.frame.letters
        if self.frame.dim > 1 and not self.frame.symmetry:
            return m.integral(integrand, d + m.letters("x", bold=True), region)
        measure = m.joined((d + m.letters(letter) for letter in letters), m.THIN)
        return m.integral(integrand, self._weighted(measure), region, upper)

    def each(self, equations: Iterable[WeakEquation]) -> Iterator[WeakEquation]:
        """While one is being written, integrals are over the region of its unknown."""
        for equation in equations:
            self.region_of = (
                equation.unknown if equation.unknown.name in dict(self.strong.within) else None
            )
            yield equation
        self.region_of = None

    @property
    def own_domain(self) -> Math:
        label = self.typed(self.region_of.typed) if self.region_of else m.EMPTY
        return self.formula("Omega_label", label=label)

    def over_domain(self, integrand: Math) -> Math:
        sides = self.subject.domain.outline.sides
        if self.region_of:
            return self.over(self.own_domain, integrand)
        if self.frame.dim == 1 and sides:
            return self.over(self.typed(sides[0].value), integrand, self.typed(sides[1].value))
        return self.over(self.formula("Omega"), integrand)

    def over_boundary(self, region: Math, integrand: Math) -> Math:
        return m.integral(integrand, self._weighted(m.letters("d") + name(self.own["s"])), region)

    def _weighted(self, measure: Math) -> Math:
        weight = self.frame.weight
        return measure if weight == 1 else self.typed(weight) + m.THIN + measure


@dataclass(frozen=True)
class Plan:
    """`residual` is that of the weak form, or of the differences."""

    subject: Subject
    residual: Form
    options: Options

    @cached_property
    def has_eigenvalue(self) -> bool:
        return is_eigenproblem(self.residual)

    @cached_property
    def shifted(self) -> Form:
        """With an eigenvalue's terms as a mass."""
        return eigenproblem(self.residual, EIGENVALUE) if self.has_eigenvalue else self.residual

    @property
    def fixed_values(self) -> list[sympy.Expr]:
        return [fixed.value for bc in self.residual.bcs for fixed in bc.fixed]

    @property
    def time_order(self) -> int:
        """An eigenvalue is treated like a first derivative in time."""
        return 1 if self.has_eigenvalue else self.residual.time_order


@dataclass(frozen=True)
class ElementPlan(Plan):
    weak: WeakFormulation
    mixed: MixedElement
    orders: Mapping[tuple[str, str], float]  # of convergence, by unknown and norm
    example: Example | None

    @property
    def elements(self) -> list[FiniteElement]:
        """By unknown."""
        return [field.element for field in self.mixed.fields]

    @property
    def cell(self) -> ReferenceCell:
        return self.mixed.cell

    def rule(self, cell: ReferenceCell) -> ExactRule | None:
        return exact_rule(self.options.quadrature, cell)

    @cached_property
    def basis(self) -> Basis:
        return local_basis(self.weak.strong, self.mixed)

    @cached_property
    def parts(self) -> list[BoundaryPart]:
        return parts_of(self.weak, self.subject)

    @cached_property
    def terms(self) -> TermByTerm:
        return TermByTerm(self.weak, self.subject.numbers, self.time_order, self.has_eigenvalue)


def parts_of(weak: WeakFormulation, subject: Subject) -> list[BoundaryPart]:
    return boundary_parts(
        weak.strong, weak.bcs, weak.fluxes, subject.domain.outline, subject.numbers
    )


def from_template(template: str, word: Callable[[str], Math]) -> Math:
    """A short notation for the fixed formulas of a derivation, such as `M U. + K U = F`.

    A word is one of `values`, or else a symbol of the derivation's own. A space is a product,
    `{a}/{b}` a fraction, `_` and `^` start scripts, and `U.` is U with a dot. `J@map` is another
    symbol that would like to be J.
    """
    tokens = [sign or other for sign, other in _TOKEN.findall(template)]
    return _Reader(tokens, word).row("")


class _Reader:
    def __init__(self, tokens: list[str], word: Callable[[str], Math]) -> None:
        self.tokens, self.word = ["", *reversed(tokens)], word

    @property
    def ahead(self) -> str:
        return self.tokens[-1]

    def row(self, closing: str) -> Math:
        """A word may stand for nothing, such as a factor of 1, and then leaves no trace."""
        row, after_operand = m.EMPTY, False
        while self.ahead != closing:
            if self.ahead.isspace():
                self.tokens.pop()
                factor = self.quotient()
                row = row + m.TIMES + factor if after_operand and factor.pieces else row + factor
                after_operand |= bool(factor.pieces)
            elif self.ahead in _JOINTS:
                sign = self.tokens.pop()
                row += m.NEGATIVE if sign == "-" and not after_operand else _SIGNS[sign]
                after_operand = False
            else:
                factor = self.quotient()
                row, after_operand = row + factor, after_operand or bool(factor.pieces)
        self.tokens.pop()
        return row

    def quotient(self) -> Math:
        above = self.scripted()
        if self.ahead != "/":
            return above
        self.tokens.pop()
        return m.fraction(above, self.scripted())

    def scripted(self) -> Math:
        base, scripts = self.operand(), {}
        if self.ahead in (".", ".."):
            base = m.accented(base, "dot" if self.tokens.pop() == "." else "ddot")
        while self.ahead in ("_", "^"):
            sign = self.tokens.pop()
            scripts[sign] = self.operand()
        return m.scripted(base, scripts.get("_", m.EMPTY), scripts.get("^", m.EMPTY))

    def operand(self) -> Math:
        token = self.tokens.pop()
        if token in _CLOSING:
            inner = self.row(_CLOSING[token])
            return m.bracketed(inner, _FENCES[token]) if token in _FENCES else inner
        if token in _SIGNS:
            return _SIGNS[token]
        return m.letters(token) if token.isdigit() else self.word(token)
