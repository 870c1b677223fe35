"""Every triangle splits into four, which keep its material and its boundary marks."""

import matplotlib.pyplot as plt

import symfem as sf

meshes = {
    "square": sf.Rectangle().mesh(1),
    "triangle": sf.Mesh(
        [(0, 0), (1, 0), (0, 1)],
        [(0, 1, 2)],
        regions=["steel"],
        boundaries={"wall": [(0, 1), (1, 2), (2, 0)]},
    ),
}


def counts(mesh):
    return len(mesh.points), len(mesh.cells), sum(map(len, mesh.boundaries.values()))


figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
for row, (name, mesh) in zip(axes, meshes.items(), strict=True):
    print(f"{name}: nodes, triangles, boundary edges", *(counts(mesh.refine(k)) for k in range(4)))
    for times, ax in enumerate(row):
        mesh.refine(times).plot(ax=ax)
figure.savefig("mesh-refinement.png")
