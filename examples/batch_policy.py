"""my_policy.py for all cells in one call: edgepad run loaded --algorithms cpad,examples/batch_policy.py:Stripes ..."""

import numpy as np

import edgepad

SPARE = 1.1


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
        last_w = cells.power_w[cell, user, subchannel]
        each_w = np.where((needed_w <= last_w) & (last_w <= SPARE**2 * needed_w), last_w, SPARE * needed_w)
        sent_w = by_user(each_w)
        consumed_w = sent_w / cells.amplifier_efficiency + cells.circuit_power_w
        cap_w, left = cells.max_tx_power_w, cells.recall("left", users)
        uploading = cells.local_power_w > 500 * (cap_w / cells.amplifier_efficiency + cells.circuit_power_w)
        offloads = (held > 0) & (left == 0) & (uploading | ((sent_w <= cap_w) & (consumed_w < cells.local_power_w)))
        left += ~offloads & cells.power_w.any(axis=2)

        server_left_bps = cells.server_rate_bps
        for turn in np.argsort(-cells.local_power_w, axis=1).T:
            chosen = np.arange(count), turn
            offloads[chosen] &= (cells.rate_bps[chosen] <= server_left_bps) | uploading[chosen]
            server_left_bps -= cells.rate_bps[chosen] * offloads[chosen]

        each_w = np.where(sent_w[cell, user] > cap_w, np.minimum(each_w, cap_w / held[cell, user]), each_w)
        power_w = np.zeros(cells.gain.shape)
        power_w[cell, user, subchannel] = np.where(offloads[cell, user], each_w, 0)
        return power_w
