"""The bound of `solver.bound_effort = thorough`. docs/optimum.md has the proof, in numbered steps.

The number rests on `problem`, `tariffs`, `links`, `proof` and `certificate`. The other modules only search for good
clusters and multipliers: a fault in them can loosen the bound, but cannot make it wrong.
"""
