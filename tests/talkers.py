"""Policies whose powers depend on all that they hear, so that one misplaced message changes a row."""

import numpy as np

import edgepad


class Gossip(edgepad.Policy):
    neighbour_hops, message_length, message_bits, needs_cross_gains = 2, 2, 5, True
    interference, turns = "measured", 8

    def decide(self, cell):
        heard = (cell.inbox[:, 0] * (1 + cell.neighbours) + cell.inbox[:, 1] + np.minimum(cell.inbox_age, 9)).sum()
        harm = np.floor(np.log2(cell.cross_gain[0, :, 0] + 1e-30)) % 32
        own = np.floor(32 * cell.random(len(cell.neighbours)))
        cell.send(np.stack([harm, own], axis=-1), to=cell.random(len(cell.neighbours)) < 0.7)
        cell.set_residual(cell.round < 4)
        return 1e-4 * (1 + heard % 7) * (np.arange(len(cell.gain))[:, None] == 0) * np.ones(cell.gain.shape)


class GossipTogether(Gossip):
    def decide_cells(self, cells):
        each = cells.inbox[..., 0] * (1 + cells.neighbours) + cells.inbox[..., 1] + np.minimum(cells.inbox_age, 9)
        heard, width = (each * cells.neighbour_present).sum(axis=1), cells.neighbours.shape[1]
        harm = np.floor(np.log2(cells.cross_gain[:, 0, :, 0] + 1e-30)) % 32
        own = np.floor(32 * cells.random(width))
        cells.send(np.stack([harm, own], axis=-1), to=cells.random(width) < 0.7)
        cells.set_residual(cells.round < 4)
        power_w = np.zeros(cells.gain.shape)
        power_w[:, 0] = 1e-4 * (1 + heard[:, None] % 7)
        return power_w


class Coin(edgepad.CentralPolicy):
    """One user of the network sends."""

    def __init__(self, power_w=0.01):
        self.power_w = power_w

    def solve(self, instance, rng):
        power_w = np.zeros(instance.gain.shape[::2])
        power_w[rng.integers(len(power_w))] = self.power_w
        return power_w
