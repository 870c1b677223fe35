"""The program from top to bottom: settings, mesh, spaces, form, conditions, solver and the run."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator

import sympy

from ....base.clock import Clock
from ....kernels.kernel import slot_of
from ....language.derivatives import partial_derivative
from ....language.numbers import nearest_double
from ....language.retiming import START
from ....language.symbols import TIME, Jet
from ..expressions import GLUE
from ..writer import Lines
from . import runtime, solver_runtime
from .geometry import MeshSection
from .printers import FormPrinter, NodalPrinter
from .subject import FenicsxSubject
from .text import assignment, block, comment, heading, indented, quoted, wrapped
from .variational import FormSection, label

_DIRECT_UP_TO = {1: "np.inf", 2: "50_000", 3: "10_000"}
_OPENING = (
    "A FEniCSx program, written by symfem. Run it as",
    "  mpirun -n 4 python3 program.py solution.csv",
)


class ProgramWriter:
    def __init__(self, subject: FenicsxSubject) -> None:
        self.subject, self.strong, self.system = subject, subject.strong, subject.system
        self.steps, self.frame = subject.steps, subject.strong.frame
        self.printer = FormPrinter(subject)
        self.nodal = NodalPrinter(self.printer)
        self.mesh = MeshSection(subject, self.nodal)
        self.form = FormSection(subject, self.printer, self.mesh)
        self.fields, self.is_linear = self.system.space.fields, self.system.is_linear
        self.is_solid = subject.solver != "lu" and [f.count for f in self.fields] in ([2], [3])

    def source(self) -> str:
        """The top is written last, since it holds what the rest turns out to use."""
        mesh = self.mesh.lines()
        rest = [
            *(*heading("Spaces"), *self._spaces()),
            *(*heading("Weak form"), *self.form.lines()),
            *(*heading("Dirichlet conditions"), *self._conditions()),
            *(*heading("Solver"), *self._solver()),
            *(*heading("Output"), *self._output()),
            *(*heading("Solution"), *(self._run() if self.steps else self._solve())),
            *block(runtime.CLOSE),
        ]
        for name, template in ("union(", runtime.UNION), ("without(", runtime.WITHOUT):
            mesh += block(template) if any(name in line for line in rest) else []
        lines = [
            *(*comment(*_OPENING, *self.subject.header), "", *self._imports()),
            *(*heading("Settings"), *self._settings()),
            *(*heading("What differs between releases of DOLFINx"), *self._releases()),
            *(*heading("Mesh"), *block(runtime.FAILURE), *mesh, *rest),
        ]
        text = re.sub(r"\n{4,}", "\n\n\n", "\n".join(lines))
        return text.replace(GLUE, " ") + "\n"

    def _imports(self) -> Iterator[str]:
        own = ["base64", "io"] * (not self.mesh.is_grid)
        yield from (f"import {module}" for module in (*own, "os", "sys"))
        yield from ("", *block(runtime.IMPORTS))
        yield from ["from scipy import special"] * ("special" in self.nodal.needed_helpers)
        yield from (part for line in self.printer.imports() for part in wrapped(line))

    def _settings(self) -> Iterator[str]:
        subject, clock = self.subject, self.steps.clock if self.steps else Clock()
        for symbol, value in subject.numbers.items():
            if symbol in self.printer.used or (symbol == START and clock != Clock()):
                yield f"{self.printer.symbol(symbol)} = {nearest_double(value).real!r}"
        yield from ("", *self.mesh.settings())
        degrees = ", ".join(f"{quoted(f.name)}: {f.element.degree}" for f in self.fields)
        yield f"degrees = {{{degrees}}}"
        yield f"quadrature_degree = {subject.quadrature}"
        if steps := self.steps:
            yield from ["# Time counts from the start, here and in the form."] * (clock != Clock())
            yield f"until = {steps.until!r}"
            yield f"longest_step = {steps.dt!r}"
            yield f"theta = {float(steps.theta)!r}"
            yield f"keep = {steps.keep and list(steps.keep)}  # the times to save; None for all"
        most = "np.inf" if subject.solver == "lu" else _DIRECT_UP_TO[self.frame.dim]
        yield f"direct_up_to = {most}  # unknowns; beyond, a Krylov method with multigrid"
        yield 'output = sys.argv[1] if sys.argv[1:] else "solution.csv"'

    def _releases(self) -> Iterator[str]:
        yield from block(runtime.RELEASES)
        yield from block(runtime.NEW_MESH) if not self.mesh.is_grid else ()
        yield from block(runtime.MIXED) if self.fields[1:] else ()

    def _key(self, jet: Jet) -> str:
        return quoted(label(jet, self.subject))

    def _keys(self, unknowns: Iterable[str]) -> str:
        chosen = (jet for jet in self.strong.components if jet.unknown in unknowns)
        return f"[{', '.join(map(self._key, chosen))}]"

    def _spaces(self) -> Iterator[str]:
        elements = [
            f"new_element(cell, degrees[{quoted(f.name)}]{f', {f.count}' * (f.count > 1)})"
            for f in self.fields
        ]
        yield f'cell = "{self.mesh.cell}"'
        if elements[1:]:
            yield "space = new_space(domain, mixed_element(["
            yield from (*indented(f"{element}," for element in elements), "]))")
        else:
            yield f"space = new_space(domain, {elements[0]})"
        yield "components = {"
        for jet, (field, index) in zip(
            self.strong.components, self.system.space.components, strict=True
        ):
            path = [self.fields.index(field)] * bool(self.fields[1:]) + [index] * (field.count > 1)
            yield f"    {self._key(jet)}: space{''.join(f'.sub({k})' for k in path)},"
        yield from ("}", *block(runtime.DOFS))

    def _entry(self, dofs: str, value: sympy.Expr) -> Lines:
        formula = self.nodal.with_slack(self.printer.lower(value))
        return wrapped(f"({dofs}, {self.nodal.function_text(formula, bool(self.steps))}),")

    def _fixed(self) -> Iterator[tuple[str, str, sympy.Expr]]:
        """A remark, the degrees of freedom and their value, in the order in which they yield."""
        boundary, strong = self.subject.boundary, self.strong
        for jet in self.system.forms.residual.on_axis if len(boundary.axis) else ():
            yield "On the axis", f"dofs_on({self._key(jet)}, axis)", sympy.S.Zero
        for index, bc in sorted(
            enumerate(self.subject.weak.bcs), key=lambda pair: not pair[1].place.is_rest
        ):
            for fixed in bc.fixed:
                key, remark = self._key(fixed.slot), f'On "{bc.place}"'
                for point in boundary.places.mesh.points[boundary.selections[index].vertices]:
                    yield remark, f"dofs_at({key}, {point.tolist()})", fixed.value
                slot = slot_of(fixed.slot, self.frame, strong.components)
                if facets := self.mesh.facets(index, slot):
                    yield remark, f"dofs_on({key}, {facets})", fixed.value

    def _conditions(self) -> Iterator[str]:
        fixed, last = list(self._fixed()), ""
        yield from block(runtime.CONDITIONS)
        for name, template in ("dofs_on", runtime.DOFS_ON), ("dofs_at", runtime.DOFS_AT):
            yield from block(template) if any(d.startswith(name) for _, d, _ in fixed) else ()
        yield "fixed_values = ["
        for remark, dofs, value in fixed:
            yield from indented(comment(remark) * (remark != last) + self._entry(dofs, value))
            last = remark
        yield "]"
        if self.system.time_order == 2:
            yield "fixed_rates = ["
            for _, dofs, value in fixed:
                rate = partial_derivative(self.printer.lower(value), TIME)
                yield from indented(self._entry(dofs, rate))
            yield "]"
        yield "is_fixed = np.zeros(len(state.x.array), bool)"
        yield from ("for dofs, _ in fixed_values:", "    is_fixed[dofs] = True")

    def _solver(self) -> Iterator[str]:
        subject = self.subject
        options: dict[str, str | float] = {"ksp_type": "cg" if subject.solver == "cg" else "gmres"}
        if self.is_solid:
            options |= {"pc_type": "gamg"}
        else:
            options |= {"pc_type": "hypre", "pc_hypre_type": "boomeramg"}
            options |= {"pc_hypre_boomeramg_strong_threshold": 0.5} if self.frame.dim == 3 else {}
        rows = (f"        {pair[0]!r}: {pair[1]!r},".replace("'", '"') for pair in options.items())
        yield from block(solver_runtime.OPTIONS.format(iterative="\n".join(rows)))
        keys = ", ".join(self._keys([name]) for name in self.strong.names)
        yield from assignment("fields", f"[{keys}]")
        yield "fields = [np.concatenate([dofs_of[name] for name in part]) for part in fields]"
        yield "fields = [dofs[dofs < owned] for dofs in fields]"
        if subject.is_negative:
            yield "residual = -residual  # so that the matrix is positive"
        yield from block(solver_runtime.RIGID_MOTIONS) if self.is_solid else ()
        newton = solver_runtime.NEWTON
        for mark, is_needed in ("#rigid", self.is_solid), ("#level", subject.levels):
            newton = re.sub(f"^{mark}" + ("" if is_needed else ".*\n"), "", newton, flags=re.M)
        yield from block(newton)
        if subject.levels:
            yield from block(solver_runtime.LEVEL)
            yield "# Nothing fixes the level of these, so their mean is set to 0."
            yield "levels = {"
            for equation in (e for e in subject.weak.equations if e.unknown.name in subject.levels):
                key, test = self._key(equation.unknown.components[0]), equation.test.typed
                yield f"    {key}: level({key}, {self.printer.text(test)}{self.form.weight} * dx),"
            yield "}"
            yield f"imbalance = {subject.imbalance:.3g}  # the share that is put down to the mesh"

    def _output(self) -> Iterator[str]:
        keys = [label(jet, self.subject) for jet in self.strong.components]
        heads = ["t"] * bool(self.steps) + [*self.frame.letters, *keys]
        csv.writer(header := io.StringIO(), lineterminator="\n").writerow(heads)
        yield from block(runtime.OUTPUT)
        yield from ("if table:", f"    table.write({quoted(header.getvalue())})")

    def _start(self, function: str, rate: int) -> Lines:
        rows = [
            line
            for jet, value in self.subject.start.items()
            if jet.time_order == rate
            for line in self._entry(f"dofs_of[{self._key(jet)}]", value)
        ]
        closing = "], 0.0)" if self.steps else "])"
        return [f"assign({function}, [", *indented(rows), closing] if rows else []

    def _solve(self) -> Iterator[str]:
        yield from self._start("state", 0)
        yield "assign(state, fixed_values)"
        held = {
            fixed.slot for bc in self.subject.weak.bcs for fixed in bc.fixed if fixed.value != 0
        }
        smooth = [j for j in self.strong.components if j in held and j not in self.subject.start]
        if smooth and not self.is_linear:
            yield "# Newton's method starts from the harmonic extension of the fixed values."
            laplace = "ufl.inner(ufl.grad(state), ufl.grad(ufl.TestFunction(space))) * dx"
            only = f"[{', '.join(map(self._key, smooth))}]"
            yield from wrapped(f"NewtonSolver({laplace}, linear=True, only={only}).solve()")
        yield f"newton = NewtonSolver(residual, linear={self.is_linear})"
        yield "newton.solve()"
        yield from ["newton.check_balance()"] * bool(self.subject.levels)
        yield "save()"

    def _time(self, elapsed: str) -> str:
        if self.steps is None or self.steps.clock == Clock():
            return elapsed
        return f"{self.printer.symbol(START)} {'+-'[self.steps.clock.direction < 0]} {elapsed}"

    def _begin(self) -> Iterator[str]:
        """The initial state, made consistent with the equations that have no time derivative."""
        assert self.steps is not None
        steps, linear = self.steps, f"linear={self.is_linear}"
        yield from self._start("state", 0) + self._start("velocity", 1)
        if solved := [name for name in steps.algebraic if name not in steps.constraints]:
            yield "# The unknowns with no time derivative are solved for at the start."
            yield "previous.x.array[:] = state.x.array"
            yield "assign(state, fixed_values, 0.0)"
            if self.form.moving:
                yield f"for name in {self._keys(self.form.moving)}:"
                yield "    state.x.array[dofs_of[name]] = previous.x.array[dofs_of[name]]"
            form = self.form.at_start(solved)
            yield from wrapped(f"NewtonSolver({form}, {linear}, only={self._keys(solved)}).solve()")
        unknown = f", unknown={self._keys(steps.multipliers)}" * bool(steps.multipliers)
        yield from ("if is_kept(0.0):", f"    save({self._time('0.0')}{unknown})")
        if steps.constraints:
            yield "# Steps begin from the nearest state that meets the constraints."
            yield from ("previous.x.array[:] = state.x.array", "dt.value = longest_step")
            yield from wrapped(f"NewtonSolver({self.form.projection()}, {linear}).solve()")

    def _run(self) -> Iterator[str]:
        yield from block(runtime.STEP_TIMES)
        yield from self._begin()
        yield from ("", f"newton, dt.value = NewtonSolver(residual, linear={self.is_linear}), 0.0")
        yield "for end, length in step_times():"
        yield from indented(self._step())

    def _step(self) -> Iterator[str]:
        is_second, is_constant = self.system.time_order == 2, self.system.has_constant_matrices
        yield from ["same_matrix = length == dt.value"] * is_constant
        yield f"{self.printer.names.of('t_old')}.value = t.value"
        yield "t.value, dt.value = end, length"
        yield "previous.x.array[:] = state.x.array"
        yield "assign(state, fixed_values, end)"
        if is_second:
            yield "# At fixed nodes, `predicted` is such that the new rate is that of the data."
            yield "predicted.x.array[:] = 0"
            yield "assign(predicted, fixed_rates, end)"
            yield "predicted.x.array[:] = np.where("
            yield "    is_fixed,"
            yield "    state.x.array - theta * length * (predicted.x.array - velocity.x.array),"
            yield "    previous.x.array + length * velocity.x.array,"
            yield ")"
        yield f"newton.solve({'same_matrix' * is_constant})"
        yield from ["newton.check_balance()"] * bool(self.subject.levels)
        if is_second:
            yield "velocity.x.array[:] += (state.x.array - predicted.x.array) / (theta * length)"
        yield from ("if is_kept(end):", f"    save({self._time('end')})")
