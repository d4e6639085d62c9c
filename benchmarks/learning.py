"""What the environments, the batch method and data sets cost, against `cpad`."""

import itertools
import time
from pathlib import Path

import numpy as np
from harness import drop_s, show, target, timed_run

import edgepad

EXAMPLES = Path(__file__).parents[1] / "examples"
REPEATS = 5


def seconds(work):
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def step_and_round_s(drops, settings):
    """Of all the drops. Resets and settling are charged to the steps; drawing and settling not to the rounds."""
    env = edgepad.learning.gym_env("loaded", settings, num_envs=drops)
    actions = np.random.default_rng(0).uniform(-1, 1, (8, *env.action_space.shape)).astype(np.float32)
    actions.reshape(8, drops, 7, -1)[..., :5] = 1  # all wish to offload, which costs most

    def play():
        env.reset()
        return next(step + 1 for step in itertools.count() if np.any(env.step(actions[step % 8])[2:4]))

    def cpad_s(more):
        return timed_run("loaded", algorithms="cpad", drops=drops, batch_size=drops, settings=settings | more)[0]

    few, many = ({"solver.max_rounds": rounds, "solver.hysteresis": 0} for rounds in (30, 230))
    if settings:
        few, many = ({"time.duration_s": duration_s} for duration_s in (0.2, 0.4))
    play_s, few_s, many_s = np.min([(seconds(play), cpad_s(few), cpad_s(many)) for _ in range(REPEATS)], axis=0)
    return play_s / play(), (many_s - few_s) / 200


def numpy_model():
    env, random = edgepad.learning.parallel_env("loaded"), np.random.default_rng(0)
    first, second = random.normal(size=(242, 32)) / 16, random.normal(size=(32, 35)) / 16
    return edgepad.learning.ModelPolicy(lambda seen: np.maximum(seen @ first, 0) @ second + 0.5, env)


def main():
    for kind, settings, drops in [
        *(("snapshots", {}, drops) for drops in (1, 64, 1024)),
        ("episodes", {"time.duration_s": 0.2}, 64),
    ]:
        step_s, round_s = step_and_round_s(drops, settings)
        show(
            f"{drops} {kind}: a step, a round of cpad (us a drop)", [round(1e6 * s / drops) for s in (step_s, round_s)]
        )
        target("a step / a round", step_s / round_s, at_most=3)

    cpad_s = drop_s("loaded", "cpad", 4000)
    batch_s = drop_s("loaded", f"{EXAMPLES / 'batch_policy.py'}:Stripes", 4000)
    single_s = drop_s("loaded", f"{EXAMPLES / 'my_policy.py'}:Stripes", 100)
    model_s = drop_s("loaded", numpy_model(), 4000)
    show(
        "a drop of cpad, by decide_cells, by decide, of a model (ms)",
        [round(1e3 * s, 2) for s in (cpad_s, batch_s, single_s, model_s)],
    )
    target("Stripes by decide_cells / cpad", batch_s / cpad_s, at_most=3)
    target("a NumPy network as a ModelPolicy / cpad", model_s / cpad_s, at_most=3)
    labelling_s = min(
        seconds(lambda: edgepad.learning.dataset("loaded", "cpad", drops=4000, placement="inline")) for _ in range(3)
    )
    target("a data set of cpad / its campaign", labelling_s / 4000 / cpad_s, at_most=1.3)
