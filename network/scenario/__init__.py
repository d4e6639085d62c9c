"""A scenario's keys, the presets, loading one, and saying what is wrong with it."""
