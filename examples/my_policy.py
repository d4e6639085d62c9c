"""A policy of one's own: edgepad run loaded --algorithms cpad,examples/my_policy.py:Stripes --out runs/mine"""

import numpy as np

import edgepad


class Stripes(edgepad.Policy):
    """Fixed, interleaved subchannels, so that neighbours have nothing to flee from. Each gets the same SINR."""

    settling = "scale"

    def decide(self, cell: edgepad.Cell) -> np.ndarray:
        users, subchannels = cell.gain.shape
        power_w = np.zeros((users, subchannels))
        server_left_bps = cell.server_rate_bps
        for user in np.argsort(-cell.local_power_w):
            mine = np.flatnonzero((np.arange(subchannels) + cell.number) % users == user)
            if not len(mine) or cell.rate_bps[user] > server_left_bps:
                continue
            sinr = 2 ** (cell.rate_bps[user] / cell.bandwidth_hz / len(mine)) - 1
            needed_w = sinr * (cell.noise_w + cell.interference_w[mine]) / cell.gain[user, mine]
            consumed_w = needed_w.sum() / cell.amplifier_efficiency + cell.circuit_power_w
            if needed_w.sum() <= cell.max_tx_power_w and consumed_w < cell.local_power_w[user]:
                power_w[user, mine] = needed_w
                server_left_bps -= cell.rate_bps[user]
        return power_w
