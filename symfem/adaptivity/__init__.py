"""A posteriori error estimates, and adaptive refinement.

In go a computed solution and a `Job` that can solve its problem again on any mesh. Out come the
size of its error, where that lies, and a solution that meets a tolerance.
"""
