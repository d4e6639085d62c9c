"""The policies of the campaign in format-1-policies/. Any edit here changes their fingerprints, so make none."""

import numpy as np

import edgepad


class FromFile(edgepad.Policy):
    settling = "scale"

    def decide(self, cell):
        return 0.01 * (cell.gain == cell.gain.max(axis=0))


class FromPython(edgepad.Policy):
    def __init__(self, power_w):
        self.power_w = power_w

    def decide(self, cell: edgepad.Cell):
        return self.power_w * np.eye(*cell.gain.shape)
