"""Cells send their neighbours one overload bit for each subchannel, as LTE's X2 does. See docs/neighbours.md.

edgepad run loaded --algorithms cpad,examples/overload_policy.py:Overload --drops 100 --out runs/overload
"""

import numpy as np

import edgepad

CHOOSING_TURNS = 4
SPARE = 1.01  # of the rate, so that a little more interference moves nobody


def take_turns(cost, present):
    """[cell, subchannel]: its user, once they have taken their cheapest free one in turn, the weakest first."""
    cell, owner = np.arange(len(cost)), np.full(cost.shape[::2], -1)
    order = np.argsort(-cost.min(axis=2) * present, axis=1, kind="stable")
    for turn in range(owner.shape[1]):
        user = order[cell, turn % np.maximum(present.sum(axis=1), 1)]
        owner[cell, np.where(owner < 0, cost[cell, user], np.inf).argmin(axis=1)] = user
    return owner


class Overload(edgepad.Policy):
    neighbour_hops = 1
    message_bits = 1
    needs_cross_gains = True
    interference = "measured"
    schedule = "colouring"
    settling = "scale"
    turns = 100

    def __init__(self, toll_w=0.001, overload_w=0.002):  # tuned on seed 1
        self.toll_w, self.overload_w = toll_w, overload_w

    def decide_cells(self, cells: edgepad.CellBatch) -> np.ndarray:
        count, users, subchannels = cells.gain.shape
        cell, subchannel = np.arange(count)[:, None], np.arange(subchannels)
        turn, owner, weight = cells.recall("turn"), cells.recall("owner", subchannels), cells.recall("w", subchannels)
        floor_w = (cells.noise_w + cells.interference_w[:, None]) / np.maximum(cells.gain, 1e-30)
        choosing = (turn < CHOOSING_TURNS) | cells.in_episode
        if choosing.any():  # doubling the noise where a neighbour is overloaded counts as `toll_w`
            each = 1 + self.toll_w / cells.noise_w * np.einsum("ckn,cukn->cun", cells.inbox, cells.cross_gain)
            owner[choosing] = take_turns((floor_w * each)[choosing], cells.local_power_w[choosing] > 0)
            weight[choosing] = each[cell, owner.astype(int), subchannel][choosing]
        cells.set_residual(choosing)
        turn += 1
        user = owner.astype(int)

        def by_user(values):
            return np.bincount((cell * users + user).ravel(), values.ravel(), count * users).reshape(count, users)

        floor_w, needed_nats = floor_w[cell, user, subchannel], cells.rate_bps / cells.bandwidth_hz * np.log(2)
        log_floor, nats = np.log(floor_w * weight), np.ones(user.shape)
        for _ in range(3):  # weighted water-filling: each pass drops the subchannels above the water
            level = (SPARE * needed_nats + by_user(log_floor * (nats > 0))) / np.maximum(by_user(nats > 0), 1)
            nats = np.clip(level[cell, user] - log_floor, 0, 100)
        last_w = cells.power_w[cell, user, subchannel]
        got_nats = by_user(np.log1p(last_w / floor_w))
        holds = (needed_nats <= got_nats) & (got_nats <= 1.1 * needed_nats) & ~choosing[:, None]
        each_w = np.where(holds[cell, user], last_w, floor_w * np.expm1(nats))

        sent_w, left = by_user(each_w), cells.recall("left", users)
        worth_w = (cells.local_power_w - cells.circuit_power_w) * cells.amplifier_efficiency
        asks = (sent_w > 0) & (sent_w <= np.minimum(worth_w, cells.max_tx_power_w)) & (left == 0) & ~cells.uploading
        free_bps = cells.server_rate_bps - (cells.rate_bps * cells.uploading).sum(axis=1)
        offloads = cells.uploading | (asks & (np.cumsum(cells.rate_bps * asks, axis=1) <= free_bps[:, None]))
        left += ~offloads & ~choosing[:, None]
        each_w *= (offloads * cells.max_tx_power_w / np.maximum(sent_w, cells.max_tx_power_w))[cell, user]

        cells.send(each_w > self.overload_w)
        power_w = np.zeros(cells.gain.shape)
        power_w[cell, user, subchannel] = each_w
        return power_w
