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


def main():
    random_s, cpad_s, jpad_s = numpy_draw_s(), drop_s("paper", "cpad", 20_000), drop_s("paper", "jpad", 20_000)
    cvxpy_s = drop_s("paper", "jpad", 100, repeats=1, settings={"solver.jpad_step": "cvxpy"})
    show(
        "paper: NumPy's numbers, cpad, jpad, jpad by CVXPY (ms)",
        [round(1e3 * s, 3) for s in (random_s, cpad_s, jpad_s, cvxpy_s)],
    )
    target("jpad by CVXPY / jpad in closed form", cvxpy_s / jpad_s, at_least=300)
    target("a whole cpad drop / its random numbers", cpad_s / random_s, at_most=15)
    target("paper: cpad with --trace / without", drop_s("paper", "cpad", 20_000, trace=True) / cpad_s, at_most=1.3)
    loaded_s = drop_s("loaded", "cpad", 4000)
    target("loaded: cpad with --trace / without", drop_s("loaded", "cpad", 4000, trace=True) / loaded_s, at_most=1.3)
    target("loaded: priced / cpad", drop_s("loaded", "priced", 1000) / loaded_s, at_most=5)
