"""The finite element method on a mesh, in numbers alone.

In: a `CompiledForm`, a mesh and a `MixedElement`. Out: the `FunctionSpace` with its dof maps, the
`DiscreteProblem`, which assembles residuals and matrices on demand, and discrete functions to
evaluate and integrate.
"""
