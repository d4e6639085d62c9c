"""The cost of a slot, and of a longer episode."""

from harness import largest_process, show, target, timed_run

WARM_UP_SLOTS = 330


def best_s(repeats=3, **options):
    return min(timed_run("loaded", algorithms="cpad", **options)[0] for _ in range(repeats))


def episodes_s(duration_s, **options):
    return best_s(drops=64, settings={"time.duration_s": duration_s}, **options)


def main():
    timed_run("loaded", algorithms="cpad", drops=1, sweep={"time.duration_s": [0, 0.2]})
    # The difference leaves out drawing and settling. On `loaded`, the plain loop takes all the rounds that it is given.
    plain = {"solver.hysteresis": 0}
    few_s, many_s = (best_s(drops=500, settings=plain | {"solver.max_rounds": rounds}) for rounds in (30, 230))
    round_s, short_s, long_s = (many_s - few_s) / 500 / 200, episodes_s(1), episodes_s(10, repeats=1)
    slot_s = short_s / 64 / (1000 + WARM_UP_SLOTS)
    show("loaded, cpad: a round, a slot (us)", [round(1e6 * s, 1) for s in (round_s, slot_s)])
    show("64 episodes of 1 s, of 10 s (s)", [round(s, 1) for s in (short_s, long_s)])
    target("a slot / a snapshot's round", slot_s / round_s, at_most=5)
    target("the same, with the warm-up charged to the slots of 1 s", short_s / 64 / 1000 / round_s, at_most=5)
    target("ten times the duration: time", long_s / short_s, at_most=11)
    backhaul = {"time.duration_s": 0.5, "links.impaired": "backhaul"}  # with slow access too, nobody would upload
    near_s, far_s = (best_s(drops=64, settings=backhaul | {"links.delay_rounds": delay}) for delay in (1, 100))
    target("an episode with a delay of 100 rounds / one with 1", far_s / near_s, at_most=1.5)
    words = ("loaded", "--algorithms", "cpad", "--drops", 32, "--placement", "inline", "--set")
    short_bytes, long_bytes = (largest_process(*words, f"time.duration_s={s}")[0] for s in (1, 10))
    show("peak memory at 1 s, at 10 s (MiB)", [round(size / 2**20) for size in (short_bytes, long_bytes)])
    target("ten times the duration: memory", long_bytes / short_bytes, at_most=1.02)
