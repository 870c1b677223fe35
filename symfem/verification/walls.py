"""Walls as the zeros of polynomials: planes, and quadrics such as circles and cylinders."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import prod

import numpy as np
import sympy

from ..mesh.geometry import extent, facet_normals
from .sampling import Sampler
from .solution_shapes import Axis

_MOST_PLANES = 8
_ON_SURFACE = 1e-9

Wall = tuple[sympy.Expr, np.ndarray]  # a level set, and the facets on its zeros


def short_number(value: float) -> sympy.Expr:
    """A fraction if rounding is all that parts the two."""
    near = sympy.Rational(value).limit_denominator(5000)
    is_near = abs(float(near) - value) <= 1e-11 * max(abs(value), 0.1)
    return near if is_near else sympy.Rational(f"{value:.14e}")


def monomials(axes: Sequence[Axis], degree: int) -> list[sympy.Expr]:
    """By degree, in the coordinates that are not periodic."""
    shares = [axis.share for axis in axes if axis.kind != "periodic"]
    choices = (combinations_with_replacement(shares, k) for k in range(degree + 1))
    return [prod(factors, start=sympy.S.One) for own in choices for factors in own]


def walls_of(sampler: Sampler, axes: Sequence[Axis], facets: np.ndarray) -> list[Wall] | None:
    """The largest planes are taken off until one surface is left. None if that does not happen."""
    walls: list[Wall] = []
    for _ in range(_MOST_PLANES):
        planes = _coplanar(sampler, facets)
        if len(planes) > _MOST_PLANES and (curved := _level(sampler, axes, facets, 2)) is not None:
            return [*walls, (curved, facets)]
        if (level := _level(sampler, axes, planes[0], 1)) is None:
            return None
        walls.append((level, planes[0]))
        if not len(facets := np.setdiff1d(facets, planes[0])):
            return walls
    return None


def _coplanar(sampler: Sampler, facets: np.ndarray) -> list[np.ndarray]:
    normals = facet_normals(sampler.mesh, sampler.places.facets(facets))
    corners = sampler.places.corners_of(facets).reshape(len(facets), -1, sampler.dim)
    offsets = (normals * corners[:, 0]).sum(axis=1) / extent(sampler.mesh)
    # The shift keeps round numbers away from where rounding would part them.
    planes = (np.column_stack([normals, offsets]) + np.pi).round(6)
    labels = np.unique(planes, axis=0, return_inverse=True)[1].ravel()
    return sorted((facets[labels == k] for k in range(labels.max() + 1)), key=len, reverse=True)


def _level(
    sampler: Sampler, axes: Sequence[Axis], facets: np.ndarray, degree: int
) -> sympy.Expr | None:
    """A null vector of the Vandermonde matrix of the vertices; positive on most of the domain."""
    terms = monomials(axes, degree)
    rows = sampler.values(terms, sampler.on_facets(facets, 1.0, at_vertices=True)).T
    _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
    if len(terms) < 2 or sizes[-1] > _ON_SURFACE * sizes[0]:
        return None
    null = vectors[-1] / abs(vectors[-1]).max()
    null *= np.sign((null @ sampler.values(terms, sampler.inside(200, 1.0))).mean())
    return sympy.Add(*(short_number(c) * term for c, term in zip(null, terms, strict=True)))
