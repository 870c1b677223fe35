"""The equation language.

In: the text or SymPy objects that a user gave. Out: a checked `StrongForm`, whose formulas keep
`div`, `grad` and given names as typed, and the `Lowering` that writes them out by component.
"""
