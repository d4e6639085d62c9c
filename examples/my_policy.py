"""A policy of one's own: edgepad run loaded --algorithms cpad,examples/my_policy.py:Stripes --out runs/mine"""

import numpy as np

import edgepad

SPARE = 1.1  # a user takes more than it needs, and holds that while it serves, or powers would creep up for ever


class Stripes(edgepad.Policy):
    """Fixed, interleaved subchannels, so that neighbours have nothing to flee from. Each gets the same SINR."""

    settling = "scale"

    def decide(self, cell: edgepad.Cell) -> np.ndarray:
        users, subchannels = cell.gain.shape
        power_w, cap_w = np.zeros((users, subchannels)), cell.max_tx_power_w
        # A user who was crowded out stays out, or it would come and go for ever.
        left = cell.memory.setdefault("left", np.zeros(users, bool))
        # In an episode an upload cannot go local, and says so by a huge local power.
        uploading = cell.local_power_w > 500 * (cap_w / cell.amplifier_efficiency + cell.circuit_power_w)
        server_left_bps = cell.server_rate_bps
        for user in np.argsort(-cell.local_power_w):
            mine = np.flatnonzero((np.arange(subchannels) + cell.number) % users == user)
            if not len(mine) or left[user] or (cell.rate_bps[user] > server_left_bps and not uploading[user]):
                continue
            sinr = 2 ** (cell.rate_bps[user] / cell.bandwidth_hz / len(mine)) - 1
            needed_w = sinr * (cell.noise_w + cell.interference_w[mine]) / cell.gain[user, mine]
            last_w = cell.power_w[user, mine]
            sent_w = np.where((needed_w <= last_w) & (last_w <= SPARE**2 * needed_w), last_w, SPARE * needed_w)
            consumed_w = sent_w.sum() / cell.amplifier_efficiency + cell.circuit_power_w
            if uploading[user] or (sent_w.sum() <= cap_w and consumed_w < cell.local_power_w[user]):
                power_w[user, mine] = np.minimum(sent_w, cap_w / len(mine)) if sent_w.sum() > cap_w else sent_w
                server_left_bps -= cell.rate_bps[user]
            else:
                left[user] = cell.power_w[user].any()
        return power_w
