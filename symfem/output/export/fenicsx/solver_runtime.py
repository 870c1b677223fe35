"""The written program's solver: PETSc's options, Newton's method and the null spaces."""

from __future__ import annotations

OPTIONS = """
direct = space.dofmap.index_map.size_global * space.dofmap.index_map_bs <= direct_up_to
if direct:
    options = {{
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 100,  # room for pivoting
    }}
else:
    options = {{
        "ksp_rtol": 1e-10,
        "ksp_max_it": 1000,
{iterative}
    }}
for name in options:
    if not PETSc.Options().hasName(name):  # the variable PETSC_OPTIONS wins
        PETSc.Options()[name] = options[name]
"""

RIGID_MOTIONS = '''
def rigid_motions(matrix):
    """The shifts and turns, which multigrid's coarse levels must be able to represent."""
    motions, parts = [], list(dofs_of.values())
    for i in range(dim):
        for j in range(i + 1):
            values = np.zeros(len(state.x.array))
            values[parts[i]] = 1 if i == j else points[j, parts[i]]
            values[parts[j]] = 1 if i == j else -points[i, parts[j]]
            motion = matrix.createVecRight()
            motion.array[:] = values[:owned]
            for other in motions:
                motion.axpy(-motion.dot(other), other)
            motion.normalize()
            motions.append(motion)
    return PETSc.NullSpace().create(vectors=motions, comm=comm)
'''

# A line that begins with #rigid or #level is written only for a problem that needs it.
NEWTON = '''
def assembled(form):
    """This process's own entries of a vector."""
    vector = fem.petsc.assemble_vector(form)
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    entries = vector.array.copy()
    vector.destroy()
    return entries


def total(entries):
    return comm.allreduce(entries.sum())


def largest(entries):
    """For each unknown, the size of its largest entry; infinite if one is not a number."""
    sizes = np.nan_to_num(abs(entries), nan=np.inf, posinf=np.inf)
    return np.max(comm.allgather([sizes[dofs].max(initial=0) for dofs in fields]), axis=0)


def update(values):
    state.x.array[:owned] = values
    state.x.scatter_forward()


class NewtonSolver:
    """Solves `form = 0` for `state`, whose fixed values stay. So do all components but `only`."""

    def __init__(self, form, linear, only=components):
        self.form, self.jacobian = fem.form(form), fem.form(ufl.derivative(form, state))
        self.linear, self.held = linear, is_fixed.copy()
        for name in components.keys() - set(only):
            self.held[dofs_of[name]] = True
        self.held = self.held[:owned]
        self.matrix = fem.petsc.create_matrix(self.jacobian)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
#rigid        self.matrix.setNearNullSpace(rigid_motions(self.matrix))
        self.left, self.right = self.matrix.createVecs()
        self.solver = PETSc.KSP().create(comm)
        self.solver.setOperators(self.matrix)
        self.solver.setFromOptions()
#level        self.levels = [levels[name] for name in levels if name in only]
#level        for dofs, _ in self.levels:  # a solve holds one value, and then removes the mean
#level            if comm.rank == np.argmax(comm.allgather(len(dofs))):
#level                self.held[dofs[0]] = True

    def assemble(self):
        self.matrix.zeroEntries()
        fem.petsc.assemble_matrix(self.matrix, self.jacobian)
        self.matrix.assemble()
        self.matrix.zeroRowsColumnsLocal(np.flatnonzero(self.held).astype(PETSc.IntType), 1.0)

    def residual(self):
        entries = assembled(self.form)
#level        for dofs, weights in self.levels:  # what does not balance is spread evenly
#level            entries[dofs] -= total(entries[dofs]) * weights
        return np.where(self.held, 0, entries)

    def correction(self, residual):
        self.right.array[:] = residual
        self.solver.solve(self.right, self.left)
        step, reason = np.where(self.held, 0, self.left.array), self.solver.getConvergedReason()
        if reason <= 0 or np.isinf(largest(step)).any():
            stop(
                f"The linear solver failed, with PETSc's reason {reason}. "
                + ("The matrix is singular, or not finite." if direct else "Raise direct_up_to.")
                + ("" if self.linear else " Newton's method may need a better start, or guess.")
            )
#level        for dofs, weights in self.levels:
#level            step[dofs] -= total(weights * (step - state.x.array[:owned])[dofs])
        return step

    def rounding(self, values):
        """About the error that rounding leaves in each entry of the residual."""
        self.right.array[:] = values * np.random.default_rng(comm.rank).normal(size=owned)
        self.matrix.mult(self.right, self.left)
        return 1e-14 * np.where(self.held, 0, abs(self.left.array))

    def solve(self, same_matrix=False):
        start = largest(state.x.array[:owned])
        # A Krylov method checks its own result. After LU, a second step shows a singular matrix.
        once = self.linear and not direct
#level        once = once and not self.levels
        for iteration in range(50):
            values, residual = state.x.array[:owned].copy(), self.residual()
            if np.isinf(largest(residual)).any():
                stop("The residual is not finite. A formula has no value for this state.")
            if not (self.linear and (iteration or same_matrix)):
                self.assemble()
            step = self.correction(residual)
            update(values - step)
            change, size = largest(step), np.maximum(start, largest(values - step))
            is_small = change.max() <= 1e-6 * size.max()
            if once or (change <= 1e-10 * size).all():
                return
            # An unknown that is 0 everywhere settles only down to the rounding of the others.
            if is_small and (largest(residual) <= largest(self.rounding(values))).all():
                return
            if not (self.linear or is_small):
                self.damp(values, step)
        stop("Newton's method did not converge. The matrix may be singular, or the start poor.")

    def damp(self, values, step):
        """Backtracking line search with the natural monotonicity test."""
        for share in 0.5 ** np.arange(30):
            update(values - share * step)
            residual = self.residual()
            if np.isfinite(largest(residual)).all():
                if total(self.correction(residual) ** 2) <= (1 - share / 2) * total(step**2):
                    return
        stop("Newton's method makes no headway. There may be no solution, or the start is poor.")
#level
#level    def check_balance(self):
#level        """Where nothing fixes a level, there is a solution only if the data balance."""
#level        values, gaps = state.x.array[:owned].copy(), assembled(self.form)
#level        update(np.where(is_fixed[:owned], values, 0))
#level        data, noise = abs(assembled(self.form)), 100 * self.rounding(values)
#level        update(values)
#level        for dofs, _ in self.levels:
#level            gap = abs(total(gaps[dofs]))
#level            if gap > total(imbalance * data[dofs] + noise[dofs]):
#level                stop(f"There is no solution: sources and fluxes differ by {gap:.6g}.")
'''

LEVEL = '''
def level(name, weight):
    """The own degrees of freedom of a scalar, and the weights that give its mean."""
    dofs = dofs_of[name][dofs_of[name] < owned]
    weights = assembled(fem.form(weight))[dofs]
    return dofs, weights / total(weights)
'''
