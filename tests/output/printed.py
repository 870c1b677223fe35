"""The system that a derivation states, rebuilt in numbers from the records that it printed.

Only the letters in the printed equation count. Cells are copies of the document's worked cell, and
boundaries are integrated by a Gauss rule of our own.
"""

from collections import defaultdict
from itertools import pairwise, product
from unittest import mock

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

import symfem as sf
from symfem.elements.cell import simplex
from symfem.elements.finite_element import REFERENCE_COORDINATES
from symfem.forms.differences import SPACING
from symfem.language.lowering import Lowering
from symfem.language.open_slopes import slots_of, with_slopes_named
from symfem.language.operators import Named
from symfem.language.symbols import TIME, Jet
from symfem.output.derivation import differences, record
from symfem.output.derivation.basis import worked_cell
from symfem.output.document import Display

LETTERS = {"mass": "M", "damping": "C", "stiffness": "K", "nonlinear": "G", "load": "F"}
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(14)
POINTS, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2


def small_mesh(domain):
    """Two cells on an interval; else squares, cut into the worked triangle and its half turn."""
    low, high = np.array(domain._bounds, float).T
    if len(low) == 1:
        cells, points = [[0, 1], [1, 2]], np.linspace(low, high, 3)
        return sf.Mesh(points, cells, boundaries={"left": [[0]], "right": [[2]]}), points[cells]
    h = min(high - low)
    nx, ny = np.rint((high - low) / h).astype(int)
    points = low + h * np.array(list(product(range(nx + 1), range(ny + 1))))
    at, cells = np.arange(len(points)).reshape(nx + 1, ny + 1), []
    for i, j in product(range(nx), range(ny)):
        cells += [[at[i, j], at[i + 1, j], at[i, j + 1]]]
        cells += [[at[i + 1, j + 1], at[i, j + 1], at[i + 1, j]]]
    rims = {"left": at[0], "right": at[-1], "bottom": at[:, 0], "top": at[:, -1]}
    sides = {name: np.column_stack([rim[:-1], rim[1:]]) for name, rim in rims.items()}
    return sf.Mesh(points, cells, boundaries=sides), points[np.array(cells)]


def spy(module, name):
    return mock.patch.object(module, name, wraps=getattr(module, name))


def derive_anew(problem, options):
    """A document that comes from the cache prints nothing."""
    pipeline, anew = problem._pipeline, sf.Problem(**problem._arguments)
    anew._with(recipe=pipeline.recipe, defaults=pipeline.defaults).derive(**options)


def written_out(formula, page):
    """With the given values in place of the names that the document keeps."""
    frame, numbers = page.frame, page.subject.numbers
    lower = Lowering(frame, numbers, piecewise=True)
    named = {n.name: n for n in sympy.Tuple(*page.strong.formulas()).atoms(Named)}

    def called(function):
        name, slots = slots_of(function)
        value = lower(named[name])
        in_space = frame.coordinates * value.has(*frame.coordinates)
        formals = named[name].arguments or (*in_space, *[TIME] * value.has(TIME))
        for slot in slots:
            value = value.diff(formals[slot])
        return value.xreplace(dict(zip(formals, function.args, strict=True)))

    formula = with_slopes_named(formula).xreplace(numbers)
    formula = formula.replace(lambda node: isinstance(node, AppliedUndef), called)
    kept = (s for s in formula.free_symbols if s.name in named and not isinstance(s, Jet))
    return formula.xreplace({symbol: lower(named[symbol.name]) for symbol in kept})


def printed_differences(problem, system, state, t):
    """The residual of each printed row, by its entry of U."""
    with spy(differences, "_row") as rows, spy(differences, "_end_row") as end_rows:
        derive_anew(problem, {"method": "fd"})
    page = rows.call_args.args[0]
    dofs = {name: system.dofs(name) for name in page.strong.names}
    x = system.points[next(iter(dofs.values())), 0]
    places = [(name, range(1, len(x) - 1)) for name in dofs]
    for _, _, slot, side, _ in (call.args for call in end_rows.call_args_list):
        places.append((slot.unknown, [len(x) - 1 if side.sign > 0 else 0]))
    found = {}
    for (name, nodes), call in zip(places, rows.call_args_list, strict=True):
        row, direction = written_out(call.args[1], page), call.args[3]
        for i in nodes:
            values = {TIME: t, SPACING: x[1] - x[0], page.frame.coordinates[0]: x[i]}
            for jet in row.atoms(Jet):
                values[jet] = state[jet.time_order, dofs[jet.unknown][i + direction * jet.shift]]
            found[dofs[name][i]] = evaluated(row, values)
    return found


class Printed:
    def __init__(self, problem, **options):
        with (
            spy(record, "explain_matrices") as cells,
            spy(record, "explain_additions") as additions,
            spy(record, "explain_ordinary") as without_cells,
        ):
            derive_anew(problem, options)
        self.page, self.plan, self.parts = (cells.call_args or without_cells.call_args).args
        self.additions = additions.call_args.args[2] if additions.called else []
        self.frame = self.page.frame
        self.equation = self._equation()

    def _equation(self):
        """The text of the formula after the words that announce the system."""
        blocks = self.page.blocks
        for before, block in pairwise(blocks):
            words = getattr(before, "spans", ("",))[-1]
            if isinstance(block, Display) and words in (", the system is", ", the equations are"):
                return block.formulas[0].text
        raise AssertionError("no system is stated")

    def states(self, role):
        return self.page.own[LETTERS["nonlinear" if role == "slope" else role]] in self.equation

    def assemble(self, system, corners, state, t):
        """By role. `state` holds U and its time derivatives, numbered as in `system`."""
        size = len(state[0])
        sums = defaultdict(lambda: np.zeros((size, size), complex))
        for vertices in corners:
            dofs = self._dofs(system, vertices)
            local = [values[dofs] for values in state]
            for role, block in (
                *self._of_cell(vertices, local, t),
                *self._added(vertices, local, t),
            ):
                if self.states(role):
                    sums[role][np.ix_(dofs, dofs)] += block * (role not in ("load", "nonlinear"))
                    sums[role][dofs, 0] += block[:, 0] * (role in ("load", "nonlinear"))
        return sums

    def _dofs(self, system, vertices):
        """A node is found by its place; entries that share one keep their order."""
        if not self.frame.dim:
            return np.arange(self.plan.basis.size)
        dofs, strong = [], self.page.strong
        for name, element in zip(strong.names, self.plan.elements, strict=True):
            own, nodes = system.dofs(name), np.array(list(dict.fromkeys(element.nodes)))
            for place in nodes / nodes.sum(axis=1, keepdims=True) @ vertices:
                dofs += list(own[abs(system.points[own] - place).max(axis=1) < 1e-9])
        return np.array(dofs)

    def _of_cell(self, vertices, local, t):
        values = {TIME: t}
        if self.frame.dim:
            values |= dict(
                zip(worked_cell(self.page, self.plan.cell).vertices[0], vertices[0], strict=True)
            )
            values[self.page.symbol("h", positive=True)] = vertices[1, 0] - vertices[0, 0]
        for part in self.parts:
            for order, number in product(range(len(local)), range(len(local[0]))):
                values[part.method.nodal(number, order)] = local[order][number]
            block = np.zeros((len(local[0]),) * 2, complex)
            for formula, numbers in part.matrix.parts.items():
                value = self._number(written_out(formula, self.page), values)
                for index, number in numbers.items():
                    block[index] += value * float(number)
            yield part.role, block

    def _number(self, formula, values):
        def by_gauss(integral):
            first, second = (grid.ravel() for grid in np.meshgrid(POINTS, POINTS))
            at, weights = [POINTS], WEIGHTS
            if len(integral.limits) == 2:
                at, weights = [first, second * (1 - first)], np.kron(WEIGHTS, WEIGHTS) * (1 - first)
            at = dict(zip(REFERENCE_COORDINATES, at, strict=False))
            return sympy.sympify(np.sum(weights * evaluated(integral.function, values | at)))

        formula = formula.xreplace({i: by_gauss(i) for i in formula.atoms(sympy.Integral)})
        return complex(formula.xreplace({s: sympy.sympify(v) for s, v in values.items()}))

    def _added(self, vertices, local, t):
        for addition in self.additions:
            term, parts, point, _ = addition
            if point:
                place = np.array([[float(written_out(x, self.page).subs(TIME, t)) for x in point]])
                if vertices[0, 0] < place[0, 0] < vertices[1, 0]:
                    yield term.role, self._block(addition, vertices, local, t, place, 1)
            for side in (part.side for part in parts):
                ends = vertices[abs(vertices[:, side.axis] - float(side.value)) < 1e-9]
                if len(ends) == self.frame.dim:
                    shares, weights = POINTS, WEIGHTS
                    if term.role != "mass" and (rule := self.plan.rule(simplex(1))):
                        shares, weights = np.array([(*p, w) for p, w in rule.points], float).T
                    places = ends[0] + np.outer(shares, ends[-1] - ends[0])
                    weights = weights * (np.linalg.norm(ends[-1] - ends[0]) or 1)
                    yield term.role, self._block(addition, vertices, local, t, places, weights)

    def _block(self, addition, vertices, local, t, places, weights):
        def functions(jet):
            """Every local function's derivative, at every place."""
            element, numbers = self.plan.basis.components[jet.base]
            edges = (vertices[1:] - vertices[0]).T
            inverse, xi = np.linalg.inv(edges), REFERENCE_COORDINATES[: element.cell.dim]
            at = dict(zip(xi, inverse @ (places - vertices[0]).T, strict=True))
            table = np.zeros((len(local[0]), len(places)))
            shapes = (polynomial.as_expr() for polynomial in element.basis())
            for number, shape, slope in zip(numbers, shapes, element.orders, strict=True):
                for axis in map(self.frame.letters.index, jet.space):
                    shape = sum(shape.diff(s) * inverse[a, axis] for a, s in enumerate(xi))
                table[number] = evaluated(shape, at) * (edges[0, 0] if slope else 1)
            return table

        term, weight = addition.term, 1 if addition.point else self.frame.weight
        formula = written_out(term.coefficient, self.page) * weight
        values = {TIME: t, **dict(zip(self.frame.coordinates, places.T, strict=True))}
        values |= {jet: local[jet.time_order] @ functions(jet) for jet in formula.atoms(Jet)}
        tests = functions(term.test) * weights * evaluated(formula, values)
        if addition.is_lumped:
            block = np.zeros((len(tests), len(tests)), complex)
            rows, columns = (self.plan.basis.components[j.base][1] for j in (term.test, term.trial))
            block[rows, columns] = tests.sum(axis=1)[list(rows)]
            return block
        trials = np.ones((len(tests), len(places))) if term.trial is None else functions(term.trial)
        return tests @ trials.T


def evaluated(formula, values):
    names = {s: sympy.Symbol(f"s{k}") for k, s in enumerate(formula.free_symbols)}
    kernel = sympy.lambdify(list(names.values()), formula.xreplace(names), "numpy")
    return kernel(*(values[symbol] for symbol in names))
