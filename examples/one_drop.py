"""One drop under several algorithms, and how far each is from the certified lower bound."""

import edgepad

instance = edgepad.draw("loaded", drop=0)
bound_w = edgepad.solve(instance, "bound").total_power_w
for algorithm in ("cpad", "jpad", "priced"):
    allocation = edgepad.solve(instance, algorithm)
    gap = allocation.total_power_w / bound_w - 1
    print(f"{algorithm:7}{allocation.total_power_w:.3f} W, {gap:.0%} above the bound, {allocation.rounds} rounds")
