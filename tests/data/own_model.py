"""A model whose rows are stored in format-2. Any edit to this file changes its fingerprint."""

import numpy as np

import edgepad


class Learned(edgepad.learning.ModelPolicy):
    def __init__(self):
        env = edgepad.learning.parallel_env("loaded", {"network.users_per_cell": 2, "network.subchannels": 4})
        weights = np.sin(np.arange(38 * 8).reshape(38, 8) ** 2) / 6
        super().__init__(lambda seen: seen @ weights + 0.3, env)
