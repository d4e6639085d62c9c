"""The cost of a drop."""

import timeit

import numpy as np
from harness import drop_s, show, target


def numpy_draw_s():
    """The random numbers of one `paper` drop: fading, shadowing, and each user's position and task."""
    rng = np.random.default_rng(0)

    def draw():
        return rng.standard_exponential((35, 7, 25)), rng.standard_normal((35, 7)), rng.random((35, 4))

    return min(timeit.repeat(draw, number=2000, repeat=5)) / 2000


def trace_cost(preset, drops):
    """The median over pairs of runs, taken in turn, since a machine's speed drifts."""
    pairs = [[drop_s(preset, "cpad", drops, 1, trace=trace) for trace in (True, False)] for _ in range(7)]
    return np.median(np.divide(*np.transpose(pairs)))


def main():
    random_s, cpad_s, jpad_s = numpy_draw_s(), drop_s("paper", "cpad", 20_000), drop_s("paper", "jpad", 20_000)
    cvxpy_s = drop_s("paper", "jpad", 100, repeats=1, settings={"solver.jpad_step": "cvxpy"})
    show(
        "paper: NumPy's numbers, cpad, jpad, jpad by CVXPY (ms)",
        [round(1e3 * s, 3) for s in (random_s, cpad_s, jpad_s, cvxpy_s)],
    )
    target("jpad by CVXPY / jpad in closed form", cvxpy_s / jpad_s, at_least=300)
    target("a whole cpad drop / its random numbers", cpad_s / random_s, at_most=4)
    for preset, drops in (("paper", 10_000), ("loaded", 2000)):
        target(f"{preset}: cpad with --trace / without", trace_cost(preset, drops), at_most=1.3)
    loaded_s, priced_s = drop_s("loaded", "cpad", 4000), drop_s("loaded", "priced", 1000)
    show("loaded: cpad, priced (ms)", f"{1e3 * loaded_s:.2f}, {1e3 * priced_s:.2f}")
    target("loaded: priced / cpad", priced_s / loaded_s, at_most=5)
