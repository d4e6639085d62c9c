"""my_policy.py for all cells in one call: edgepad run loaded --algorithms cpad,examples/batch_policy.py:Stripes ..."""

import numpy as np

import edgepad


class Stripes(edgepad.Policy):
    settling = "scale"

    def decide_cells(self, cells: edgepad.CellBatch) -> np.ndarray:
        count, users, subchannels = cells.gain.shape
        cell, subchannel = np.arange(count)[:, None], np.arange(subchannels)
        user = (subchannel + cells.number[:, None]) % cells.present.sum(axis=1, keepdims=True)  # [cell, subchannel]

        def by_user(values):
            return np.bincount((cell * users + user).ravel(), values.ravel(), count * users).reshape(count, users)

        held = by_user(np.ones(user.shape))
        sinr = 2 ** (cells.rate_bps / cells.bandwidth_hz / np.maximum(held, 1)) - 1
        needed_w = sinr[cell, user] * (cells.noise_w + cells.interference_w) / cells.gain[cell, user, subchannel]
        sent_w = by_user(needed_w)
        consumed_w = sent_w / cells.amplifier_efficiency + cells.circuit_power_w
        offloads = (held > 0) & (sent_w <= cells.max_tx_power_w) & (consumed_w < cells.local_power_w)

        server_left_bps = cells.server_rate_bps
        for turn in np.argsort(-cells.local_power_w, axis=1).T:
            chosen = np.arange(count), turn
            offloads[chosen] &= cells.rate_bps[chosen] <= server_left_bps
            server_left_bps -= cells.rate_bps[chosen] * offloads[chosen]

        power_w = np.zeros(cells.gain.shape)
        power_w[cell, user, subchannel] = np.where(offloads[cell, user], needed_w, 0)
        return power_w
