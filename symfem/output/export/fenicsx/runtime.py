"""The parts of the written program that are the same for every problem."""

from __future__ import annotations

IMPORTS = """
import basix
import dolfinx
import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc
"""

RELEASES = '''
comm = MPI.COMM_WORLD
release = tuple(map(int, dolfinx.__version__.split(".")[:2]))
new_space = fem.FunctionSpace if release < (0, 7) else fem.functionspace


def new_element(cell, degree, count=None):
    """Lagrange's, with evenly spaced nodes; with `count`, a vector of them."""
    if release < (0, 8):
        scalar = ufl.FiniteElement("Lagrange", cell, degree, variant="equispaced")
        return ufl.VectorElement(scalar, dim=count) if count else scalar
    even, shape = basix.LagrangeVariant.equispaced, (count,) if count else None
    return basix.ufl.element("Lagrange", cell, degree, lagrange_variant=even, shape=shape)
'''

MIXED = """
mixed_element = ufl.MixedElement if release < (0, 8) else basix.ufl.mixed_element
"""

NEW_MESH = """
def new_mesh(cells, points, element):
    if release < (0, 8):
        return mesh.create_mesh(comm, cells, points, ufl.Mesh(element))
    links = [2] * (release >= (0, 11))
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, *links)
    return mesh.create_mesh(comm, cells, x=points, e=ufl.Mesh(element), partitioner=partitioner)


def compiled(domain):
    return getattr(domain, "_cpp_object", getattr(domain, "_mesh", domain))
"""

FAILURE = '''
def stop(message):
    """All processes come here together."""
    sys.exit(f"Error: {message}" if comm.rank == 0 else 1)


def abort(*exception):
    """An exception in one process would leave the others waiting."""
    sys.__excepthook__(*exception)
    comm.Abort(1)


if comm.size > 1:
    sys.excepthook = abort
'''

TOPOLOGY = """
dim = domain.topology.dim
for part in 0, dim - 1:
    domain.topology.create_connectivity(part, dim)
    domain.topology.create_connectivity(dim, part)
exterior = mesh.exterior_facet_indices(domain.topology)
"""

FACETS_WHERE = '''
def facets_where(at_vertices, at_middle=None):
    """The facets of the boundary that meet a condition on the coordinates."""
    facets = mesh.locate_entities_boundary(domain, dim - 1, lambda x: at_vertices(*x[:dim]))
    if at_middle:
        facets = facets[at_middle(*mesh.compute_midpoints(domain, dim - 1, facets).T[:dim])]
    if not comm.allreduce(len(facets)):
        stop("A place has no facet on this mesh. Choose cells that end where it does.")
    return facets
'''

CELLS_WHERE = '''
def cells_where(at_centre):
    """The cells whose centres meet a condition on the coordinates."""
    numbering = domain.topology.index_map(dim)
    found = np.arange(numbering.size_local + numbering.num_ghosts, dtype=np.int32)
    found = found[at_centre(*mesh.compute_midpoints(domain, dim, found).T[:dim])]
    if not comm.allreduce(len(found)):
        stop("A region has no cell on this mesh. Choose cells that end where it does.")
    return found
'''

EMBEDDED = """
arrays = np.load(io.BytesIO(base64.b64decode(packed)))
# Each cell lists its nodes as "reference" does, and Basix has an order of its own.
nodes = basix.create_element(
    basix.ElementFamily.P, basix.CellType.{cell}, {degree}, basix.LagrangeVariant.equispaced
).points
order = np.linalg.norm(nodes[:, None] - arrays["reference"], axis=2).argmin(axis=1)
part = slice(None if comm.rank == 0 else 0)
cells = np.ascontiguousarray(arrays["cells"][part][:, order], np.int64)
domain = new_mesh(cells, arrays["points"][part], new_element("{cell}", {degree}, {dim}))
"""

FACETS_AMONG = '''
def facets_among(rows):
    """The facets that have these vertices, numbered as in the arrays."""
    numbering = domain.topology.index_map(dim - 1)
    facets = np.arange(numbering.size_local + numbering.num_ghosts, dtype=np.int32)
    nodes = dolfinx.cpp.mesh.entities_to_geometry(compiled(domain), dim - 1, facets, False)
    vertices = np.asarray(domain.geometry.input_global_indices)[nodes[:, : rows.shape[1]]]
    near = np.isin(vertices, rows).all(axis=1)
    wanted = set(map(frozenset, rows.tolist()))
    return facets[near][np.array([frozenset(v) in wanted for v in vertices[near].tolist()], bool)]
'''

CELLS_AMONG = '''
def cells_among(numbers):
    """The cells that have these numbers in the arrays."""
    return np.flatnonzero(np.isin(domain.topology.original_cell_index, numbers))
'''

UNION = """
def union(*parts):
    return np.unique(np.concatenate(parts))
"""

WITHOUT = """
def without(facets, *parts):
    return np.setdiff1d(facets, np.concatenate(parts))
"""

MEASURES = '''
def boundary_measures(*parts):
    """A ds for each set of facets. They may overlap, so a tag stands for a combination of them."""
    facets = np.intersect1d(np.concatenate(parts), exterior).astype(np.int32)
    found = list(zip(*(np.isin(facets, part).tolist() for part in parts)))
    kinds = sorted(set().union(*comm.allgather(set(found))))
    tags = np.array([kinds.index(kind) + 1 for kind in found], np.int32)
    ds = ufl.Measure(
        "ds", domain, subdomain_data=mesh.meshtags(domain, dim - 1, facets, tags),
        metadata={"quadrature_degree": quadrature_degree},
    )
    return [ds(tuple(k + 1 for k, kind in enumerate(kinds) if kind[i])) for i in range(len(parts))]
'''

IN_CELLS = '''
def in_cells(cells):
    """A condition for `conditional`, which holds in these cells."""
    marker = fem.Function(new_space(domain, ("DG", 0)))
    marker.interpolate(lambda x: np.ones(x.shape[1]), cells.astype(np.int32))
    marker.x.scatter_forward()
    return ufl.gt(marker, 0.5)
'''

DOFS = """
state = fem.Function(space)
owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs  # the rest are ghosts
collapsed, dofs_of, points = {}, {}, np.zeros((dim, len(state.x.array)))
for name, part in components.items():
    collapsed[name], dofs = (part, range(len(state.x.array))) if part is space else part.collapse()
    dofs_of[name] = np.ravel(dofs).astype(np.int32)
    nodes = collapsed[name].tabulate_dof_coordinates()
    points[:, dofs_of[name]] = nodes.T[:dim].round(digits) + 0.0
"""

CONDITIONS = '''
def assign(function, entries, *time):
    """Set degrees of freedom from formulas. Where two entries meet, the later one wins."""
    with np.errstate(all="ignore"):
        for dofs, formula in entries:
            function.x.array[dofs] = formula(*points[:, dofs], *map(np.float64, time))
    function.x.scatter_forward()
    if comm.allreduce(not np.isfinite(function.x.array).all(), MPI.LOR):
        stop("A fixed or initial value is not finite at some node.")
'''

DOFS_ON = """
def dofs_on(name, facets):
    return fem.locate_dofs_topological(components[name], dim - 1, facets.astype(np.int32))
"""

DOFS_AT = """
def dofs_at(name, point):
    dofs = dofs_of[name][(abs(points[:, dofs_of[name]].T - point) <= slack).all(axis=1)]
    if not comm.allreduce(len(dofs)):
        stop(f"This mesh has no node at {point}.")
    return dofs
"""

OUTPUT = '''
finest = max(components, key=lambda name: collapsed[name].dofmap.index_map.size_global)
reported = fem.Function(collapsed[finest])
table = open(output + ".part", "w") if comm.rank == 0 else None


def gathered(entries):
    """On the first process, the entries of all at the reported nodes."""
    parts = comm.gather(entries[: reported.function_space.dofmap.index_map.size_local])
    return np.concatenate(parts) if parts else None


def save(*time, unknown=()):
    """One row for each node. The components in `unknown` have no value yet."""
    columns = [gathered(x[dofs_of[finest]]) for x in points]
    for name in components:
        part = fem.Function(collapsed[name])
        part.x.array[:] = state.x.array[dofs_of[name]]
        reported.interpolate(part)
        columns.append(gathered(reported.x.array + (np.nan if name in unknown else 0)))
    if table:
        rows = np.column_stack(columns)[np.lexsort(columns[:dim])]
        first = "".join(f"{float(value)!r}," for value in time)
        table.writelines(first + ",".join(map(repr, row)) + "\\n" for row in rows.tolist())
'''

STEP_TIMES = '''
def step_times():
    """Each step's end and length. One that would pass a kept time is shortened."""
    begin, stops = 0.0, [time for time in keep or () if 0 < time < until * (1 - 1e-12)]
    for goal in *stops, until:
        count = max(int(np.ceil((goal - begin) / longest_step - 1e-7)), 1)
        for k in range(1, count):
            yield begin + k * longest_step, longest_step
        last = goal - (begin + (count - 1) * longest_step)
        yield goal, longest_step if abs(last / longest_step - 1) <= 1e-7 else last
        begin = goal


def is_kept(time):
    return keep is None or any(abs(time - kept) <= 1e-12 * until for kept in keep)
'''

CLOSE = """
if table:
    table.close()
    os.replace(table.name, output)  # so that a run which stops leaves no result
"""
