"""What every folder shares: errors and warnings, files, limits, progress and the graph of stages.

It also holds the two plain records that pass between folders which do not know each other: the
`Options` of a call, and the `Trajectory` that a solver returns. Nothing here imports SymPy.
"""
