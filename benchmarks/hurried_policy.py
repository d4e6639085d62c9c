"""A short rival for episodes, on the public interface: each upload takes the least energy per bit, at a fixed toll."""

import numpy as np

import edgepad

_NO_LINK_W = 1e30


def _dealt(floor_w, wanting, strength):
    """[cell, user, subchannel]: those `wanting` take their lowest free floor in turn, the weakest first."""
    cell, held = np.arange(len(floor_w)), np.zeros(floor_w.shape, bool)
    queue, length = np.where(wanting, strength, np.inf).argsort(axis=1), wanting.sum(axis=1).clip(1)
    for turn in range(floor_w.shape[2]):
        user = queue[cell, turn % length]
        held[cell, user, np.where(held.any(axis=1), np.inf, floor_w[cell, user]).argmin(axis=1)] = True
    return held & wanting[..., None]


def _poured_w(level_w, floor_w):
    return (level_w[..., None] - floor_w).clip(0)


class Hurried(edgepad.Policy):
    def __init__(self, toll):
        self.toll = toll

    def decide_cells(self, cells):
        heard_w, efficiency = (cells.noise_w + cells.interference_w)[:, None], cells.amplifier_efficiency
        floor_w = heard_w / cells.gain.clip(1 / _NO_LINK_W)
        held = _dealt(floor_w, cells.local_power_w > cells.circuit_power_w, cells.gain.mean(axis=2))
        floor_w = np.where(held, floor_w, _NO_LINK_W)
        log_sums = (
            np.log(np.sort(floor_w)).cumsum(axis=2) + (cells.rate_bps / cells.bandwidth_hz * np.log(2))[..., None]
        )
        deadline_level_w = np.exp((log_sums / np.arange(1, held.shape[2] + 1)).min(axis=2).clip(max=50))
        needed_w = _poured_w(deadline_level_w, floor_w).sum(axis=2)
        worth_w = efficiency * (cells.local_power_w - cells.circuit_power_w)
        uploading = cells.local_power_w > 100  # far above any real cost
        sends = held.any(axis=2) & (uploading | (needed_w < np.minimum(worth_w, cells.max_tx_power_w)))
        level_w = 2 * deadline_level_w
        for _ in range(6):  # Dinkelbach's iteration
            power_w = _poured_w(level_w, floor_w)
            spent_w = power_w.sum(axis=2) + efficiency * cells.circuit_power_w / self.toll
            level_w = spent_w / np.log1p(power_w / floor_w).sum(axis=2).clip(1e-9)
        power_w = _poured_w(np.maximum(level_w, deadline_level_w), floor_w) * sends[..., None]
        return power_w / (power_w.sum(axis=2, keepdims=True) / cells.max_tx_power_w).clip(1)
