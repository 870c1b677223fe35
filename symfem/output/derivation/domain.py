"""The domain of a derivation: its sides, and its description in words."""

from __future__ import annotations

from dataclasses import dataclass, field

import sympy

from ...elements.cell import simplex
from ...forms.boundary_parts import DomainSides, Side
from ...mesh.mesh import Mesh
from ...mesh.shapes import Disk, Polygon, Shape
from .. import maths as m
from ..maths import Math
from ..notation import Notation

_MOST_VERTICES = 8
_typeset = Notation(decimals=True)


@dataclass(frozen=True)
class Domain:
    """`description` is a part of a sentence, with `values` for its formulas."""

    outline: DomainSides
    description: str = ""
    values: dict[str, Math] = field(default_factory=dict)


def domain_of(domain: Shape | Mesh | None) -> Domain:
    if domain is None:
        return Domain(DomainSides())
    if isinstance(domain, Mesh):
        return _of_mesh(domain)
    touches_axis = domain._bounds[0][0] == 0
    if isinstance(domain, Disk):
        values = {"radius": _typeset(domain._radius), "centre": _pair(domain._center)}
        description = "in the disk $Omega$ of radius {radius} about {centre}"
        return Domain(DomainSides(), description, values)
    if isinstance(domain, Polygon):
        corners = [_pair(vertex) for vertex in domain._vertices[:_MOST_VERTICES]]
        corners += [m.DOTS] * (len(domain._vertices) > _MOST_VERTICES)
        spans = {f"corner{chr(ord('a') + k)}": corner for k, corner in enumerate(corners)}
        listed = ", ".join(f"{{{word}}}" for word in spans)
        description = f"in the polygon $Omega$ with the vertices {listed}"
        return Domain(DomainSides(touches_axis=touches_axis), description, spans)
    sides = tuple(
        Side(name, axis, value, sign)
        for axis, (names, bounds) in enumerate(zip(domain._side_names, domain._bounds, strict=True))
        for name, value, sign in zip(names, bounds, (-1, 1), strict=True)
    )
    outline = DomainSides(sides, tuple(side.name for side in sides), touches_axis)
    box = m.joined(map(_pair, domain._bounds), m.CROSS)
    return Domain(outline, "in $Omega = box$", {"box": box})


def _pair(numbers: tuple[sympy.Expr, ...]) -> Math:
    return m.bracketed(m.joined(map(_typeset, numbers), m.COMMA))


def _of_mesh(mesh: Mesh) -> Domain:
    cells = f"{len(mesh.cells):,} {simplex(mesh._dim).name(len(mesh.cells) > 1)}"
    outline = DomainSides(_ends(mesh), tuple(mesh.boundaries), bool(mesh.points[:, 0].min() <= 0))
    return Domain(outline, f"in the domain $Omega$ of a mesh of {cells}")


def _ends(mesh: Mesh) -> tuple[Side, ...]:
    """Those of a mesh of one interval, if each of its names is that of one end."""
    along = mesh.points[:, 0]
    ends = {int(along.argmin()): ("left", -1), int(along.argmax()): ("right", 1)}
    names = {int(at.flat[0]): name for name, at in mesh.boundaries.items() if at.size == 1}
    is_interval = mesh._dim == 1 and len(along) == len(mesh.cells) + 1
    if not is_interval or len(names.keys() & ends) < len(mesh.boundaries):
        return ()
    return tuple(
        Side(names.get(end, f"{usual} end"), 0, sympy.Rational(f"{along[end]:.15g}"), sign)
        for end, (usual, sign) in ends.items()
    )
