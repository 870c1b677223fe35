"""The elements of all the unknowns together, and the order of their functions in one cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from .cell import ReferenceCell
from .finite_element import FiniteElement


@dataclass(frozen=True)
class FieldElement:
    """One unknown: `count` components, each with the same scalar element, or one vector element."""

    name: str
    element: FiniteElement
    count: int = 1
    rank: int = 0

    @property
    def degree(self) -> int:
        return self.element.degree

    @property
    def size(self) -> int:
        return self.count * self.element.size


@dataclass(frozen=True)
class MixedElement:
    """Unknowns follow one another, and a vector's components are interleaved by node."""

    fields: tuple[FieldElement, ...]

    def __getitem__(self, name: str) -> FieldElement:
        return next(field for field in self.fields if field.name == name)

    @property
    def size(self) -> int:
        return sum(field.size for field in self.fields)

    @property
    def cell(self) -> ReferenceCell:
        return self.fields[0].element.cell

    @cached_property
    def _offsets(self) -> dict[str, int]:
        starts = accumulate((field.size for field in self.fields), initial=0)
        return dict(zip((field.name for field in self.fields), starts, strict=False))

    def dofs(self, name: str, component: int = 0) -> range:
        """The rows of an element matrix that belong to one component of an unknown."""
        field, start = self[name], self._offsets[name]
        return range(start + component % field.count, start + field.size, field.count)
