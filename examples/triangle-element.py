"""The exact matrices of a linear triangle, from its vertices."""

import symfem as sf

problem = sf.Problem("u_t = lap(u)", domain=sf.Rectangle())

triangles = [(0, 0), (1, 0), (0, 1)], [(1, 1), (4, 2), (2, 5)]
elements = [problem.element_matrices(vertices=vertices) for vertices in triangles]
for vertices, element in zip(triangles, elements, strict=True):
    print(f"Vertices {vertices}\n{element}\n")
