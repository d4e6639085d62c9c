"""python benchmarks/run.py [NAME...] runs the named benchmarks, or all. Exits 1 if a target is missed. Linux only."""

import importlib
import sys

import harness

NAMES = (
    "speed",
    "rivals",
    "priced",
    "neighbours",
    "episodes",
    "learning",
    "start_up",
    "placements",
    "driver",
    "many_workers",
    "large_networks",
    "urban",
    "practical",
    "mobility",
    "many_hosts",
    "million_cells",
    "reporting",
    "site_files",
    "own_drops",
    "faults",
    "comparison",
    "optimum",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        print(name, flush=True)
        importlib.import_module(name).main()
    sys.exit(f"Missed: {'; '.join(harness.missed)}" if harness.missed else 0)
