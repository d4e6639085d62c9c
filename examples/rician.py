"""From a channel of your own to a paper's figure and table: python examples/rician.py"""

import dataclasses
from pathlib import Path

import numpy as np

import edgepad


def make(drop, rng, k_db=0):
    """A network of the preset `loaded`, with Rician fading."""
    base = edgepad.draw("loaded", rng.integers(2**31), settings={"propagation.fading": "none"})
    k, scatter = 10 ** (k_db / 10), rng.normal(size=(*base.gain.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return dataclasses.replace(base, gain=base.gain * abs(np.sqrt(k) + scatter) ** 2 / (k + 1))


class Stripes(edgepad.Policy):
    def decide(self, cell):
        mine = np.arange(cell.gain.shape[1]) % len(cell.gain) == np.arange(len(cell.gain))[:, None]
        sinr = 2 ** (cell.rate_bps / cell.bandwidth_hz / mine.sum(axis=1)) - 1
        needed_w = mine * sinr[:, None] * (cell.noise_w + cell.interference_w) / cell.gain
        power_w = np.where(cell.power_w >= needed_w, cell.power_w, 1.2 * needed_w)
        stays = cell.memory.setdefault("stays", np.ones(len(mine), bool))
        stays &= power_w.sum(axis=1) <= (cell.local_power_w - cell.circuit_power_w) * cell.amplifier_efficiency
        stays &= power_w.sum(axis=1) <= cell.max_tx_power_w
        return power_w * stays[:, None]


def jain(users):
    return users["power_w"].sum() ** 2 / (len(users["power_w"]) * (users["power_w"] ** 2).sum())


if __name__ == "__main__":
    options = {"algorithms": [Stripes, "cpad", "bound"], "sweep": {"make.k_db": [-5, 0, 5, 10]}, "drops": 40}
    results = edgepad.run(make, "runs/rician", metrics={"Jain's index": jain}, placement="inline", **options)
    results.plot(labels={"Stripes": "Ours"}).savefig("runs/rician/power.pdf")
    Path("runs/rician/table.tex").write_text(results.to_latex(labels={"Stripes": "Ours"}))
    print(results)
