"""The domain of a derivation: its sides, and its description in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ...base.errors import listing
from ...elements.mixed import MixedElement
from ...forms.boundary_parts import DomainSides, Side
from ...language.symbols import Parameter, real_symbol
from ...mesh.csg import CsgModel, Primitive, Tree
from ...mesh.mesh import Mesh
from ...mesh.shape import Shape
from ...mesh.shapes import Disk, Polygon
from ...mesh.solids import STEP_DEGREE
from .. import maths as m
from ..maths import Math
from ..notation import Notation

_MOST_VERTICES, _MOST_OPERANDS = 8, 5
_typeset = Notation(decimals=True)


@dataclass(frozen=True)
class Domain:
    """`description` is a part of a sentence, with `values` for its formulas."""

    outline: DomainSides
    description: str = ""
    values: dict[str, Math] = field(default_factory=dict)
    degree: int | None = 1  # of its cells' maps; None if that is the degree of the elements
    geometry: Shape | Mesh | None = None
    names: tuple[str, ...] = ()  # in its bounds

    def curved_to(self, mixed: MixedElement) -> int:
        return self.degree or max(field.degree for field in mixed.fields)


def domain_of(domain: Shape | Mesh | None) -> Domain:
    names = (*domain._valued, *domain._open_names) if isinstance(domain, Shape) else ()
    return replace(_described(domain), geometry=domain, names=names)


def _typed_bounds(shape: Shape) -> list[tuple[sympy.Expr, ...]]:
    """A given name is the same symbol as in the equation."""
    given = {real_symbol(name): Parameter(name, real=True) for name in shape._valued}
    return [tuple(end.xreplace(given) for end in pair) for pair in shape._typed or shape._bounds]


def _described(domain: Shape | Mesh | None) -> Domain:
    if domain is None:
        return Domain(DomainSides())
    if isinstance(domain, Mesh):
        return _of_mesh(domain)
    touches_axis = domain._bounds[0][0] == 0
    if isinstance(domain, Disk):
        values = {"radius": _typeset(domain._radius), "centre": _pair(domain._center)}
        description = "in the disk $Omega$ of radius {radius} about {centre}"
        return Domain(DomainSides((), tuple(domain._names)), description, values, None)
    if isinstance(domain, Polygon):
        corners = [_pair(vertex) for vertex in domain._vertices[:_MOST_VERTICES]]
        corners += [m.DOTS] * (len(domain._vertices) > _MOST_VERTICES)
        spans = {f"corner{chr(ord('a') + k)}": corner for k, corner in enumerate(corners)}
        listed = ", ".join(f"{{{word}}}" for word in spans)
        description = f"in the polygon $Omega$ with the vertices {listed}"
        return Domain(DomainSides((), tuple(domain._names), touches_axis), description, spans)
    if not domain._sides:
        return _of_model(domain._model, domain._names, touches_axis)
    if domain._name:
        box = m.joined(map(_pair, _typed_bounds(domain)), m.CROSS)
        outline = DomainSides((), (*domain._sides, domain._name), touches_axis)
        return Domain(outline, "in $Omega = box$", {"box": box})
    sides = tuple(
        Side(
            names[end],
            axis,
            _typed_bounds(domain)[axis][end],
            2 * end - 1,
            domain._bounds[axis][end],
        )
        for axis, names in enumerate(domain._side_names)
        for end in (0, 1)
    )
    outline = DomainSides(sides, tuple(side.name for side in sides), touches_axis)
    box = m.joined(map(_pair, _typed_bounds(domain)), m.CROSS)
    return Domain(outline, "in $Omega = box$", {"box": box})


def _of_model(model: CsgModel, own: list[str], touches_axis: bool) -> Domain:
    values: dict[str, Math] = {}

    def slot(numbers: ArrayLike) -> str:
        """Where a number or a point goes in the sentence."""
        exact = tuple(sympy.Rational(f"{x:.15g}") for x in np.ravel(numbers))
        word = "number" + "".join(chr(ord("a") + int(digit)) for digit in str(len(values)))
        values[word] = _pair(exact) if exact[1:] else _typeset(exact[0])
        return f"{{{word}}}"

    def of_part(part: Primitive) -> str:
        data = part.data
        if part.sides:
            kind = "rectangle" if part.kind == "polygon" else part.kind
            return f"the {kind} from {slot(data.min(axis=0))} to {slot(data.max(axis=0))}"
        if part.kind == "cylinder":
            return (
                f"the cylinder of radius {slot(data[2, 0])} from {slot(data[0])} to {slot(data[1])}"
            )
        if part.kind in ("polygon", "step"):
            return (
                "the solid of a file"
                if part.kind == "step"
                else f"a polygon of {len(data)} vertices"
            )
        if np.ptp(data[1]):
            return f"the ellipse with the radii {slot(data[1])} about {slot(data[0])}"
        kind = "disk" if part.kind == "ellipse" else "ball"
        return f"the {kind} of radius {slot(data[1, 0])} about {slot(data[0])}"

    def of_tree(tree: Tree, is_operand: bool = False) -> str:
        if isinstance(tree, int):
            return of_part(model.parts[tree])
        first, *others = (of_tree(operand, True) for operand in tree[1][:_MOST_OPERANDS])
        others += [f"{len(tree[1]) - _MOST_OPERANDS} more"] * (len(tree[1]) > _MOST_OPERANDS)
        words = {"-": "less", "|": "together with", "&": "within"}[tree[0]]
        return f"{'(' * is_operand}{first} {words} {listing(others)}{')' * is_operand}"

    kinds = {part.kind for part in model.parts}
    degree = (
        STEP_DEGREE if "step" in kinds else None if kinds & {"ellipse", "ball", "cylinder"} else 1
    )
    sides = () if model.with_sides is None else model.parts[model.with_sides].sides
    names = tuple(dict.fromkeys([*sides, *own]))
    description = f"in the domain $Omega$, which is {of_tree(model.tree)}"
    return Domain(DomainSides((), names, touches_axis), description, values, degree)


def _pair(numbers: tuple[sympy.Expr, ...]) -> Math:
    return m.bracketed(m.joined(map(_typeset, numbers), m.COMMA))


def _of_mesh(mesh: Mesh) -> Domain:
    cells = f"{len(mesh.cells):,} {mesh._cell.name(len(mesh.cells) > 1)}"
    outline = DomainSides(_ends(mesh), tuple(mesh.boundaries), bool(mesh.points[:, 0].min() <= 0))
    return Domain(
        outline,
        f"in the domain $Omega$ of a mesh of {cells}",
        {},
        None if mesh._curves else mesh._degree,
    )


def _ends(mesh: Mesh) -> tuple[Side, ...]:
    """Those of a mesh of one interval, if each of its names is that of one end."""
    along = mesh.points[:, 0]
    ends = {int(along.argmin()): ("left", -1), int(along.argmax()): ("right", 1)}
    names = {int(at.flat[0]): name for name, at in mesh.boundaries.items() if at.size == 1}
    is_interval = mesh._dim == 1 and len(along) == len(mesh.cells) + 1
    if not is_interval or len(names.keys() & ends) < len(mesh.boundaries):
        return ()
    return tuple(
        Side(names.get(end, f"{usual} end"), 0, value, sign, value)
        for end, (usual, sign) in ends.items()
        for value in [sympy.Rational(f"{along[end]:.15g}")]
    )
