"""From SymPy to NumPy: the only caller of `lambdify`.

In: a `Form`, or any formula in a problem's names. Out: `Kernel`s, which are array functions that
list their inputs, and a `CompiledForm`, which leaves the assembler no formula to read.
"""
