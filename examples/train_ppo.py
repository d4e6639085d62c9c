"""Train one small network for all base stations with Stable-Baselines3's PPO, and judge it on drops it has not seen.

    pip install ".[learn]" stable-baselines3
    python examples/train_ppo.py
    edgepad run loaded --algorithms 'cpad,priced,bound,examples/train_ppo.py:Learned("runs/ppo.zip")' --out runs/ppo

docs/learning.md explains the observations and actions, and has the results.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

import edgepad

SCENARIO, CELLS, USERS, SUBCHANNELS, ROUNDS = "loaded", 7, 5, 25, 30
DROPS = 32  # at a time
STATION = edgepad.learning.parallel_env(SCENARIO)


class Stations(VecEnv):
    """Each station of each drop is one of PPO's environments, so that they all train the same network.

    Each gets the whole network's reward. Drops differ far more than actions do, so every drop is played twice, and the
    mean of the two rewards is taken off.
    """

    def __init__(self):
        self.twins = [edgepad.learning.gym_env(SCENARIO, num_envs=DROPS) for _ in range(2)]
        super().__init__(2 * DROPS * CELLS, STATION.observation_space("station_0"), STATION.action_space("station_0"))

    def reset(self):
        seen = [twin.reset(seed=self._seeds[0])[0] for twin in self.twins]
        self._reset_seeds()
        return np.reshape(seen, (self.num_envs, -1))

    def step_async(self, actions):
        self.steps = [twin.step(own) for twin, own in zip(self.twins, actions.reshape(2, DROPS, -1), strict=True)]

    def step_wait(self):
        seen, reward_w, over = (np.array([step[part] for step in self.steps]) for part in range(3))
        seen = self.reset() if over.all() else seen.reshape(self.num_envs, -1)
        return seen, (reward_w - reward_w.mean(axis=0)).repeat(CELLS), over.repeat(CELLS), [{}] * self.num_envs

    def close(self):
        for twin in self.twins:
            twin.close()

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.twins[0], attr_name)] * self.num_envs

    set_attr = env_method = env_is_wrapped = None  # PPO calls none of these


def layers(inputs, width, outputs):
    last = nn.Linear(width, outputs)
    last.weight.data *= 0.1
    return nn.Sequential(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), last)


def features(seen):
    """[row, user, 16] and [row, subchannel, 5]: each one's own numbers, and a summary of its cell."""
    users, subchannels, station = seen.split([USERS * (8 + SUBCHANNELS), 3 * SUBCHANNELS, 2], dim=1)
    users, subchannels = users.unflatten(1, (USERS, -1))[..., :8], subchannels.unflatten(1, (3, -1)).mT
    progress, rise = station[:, None, 1:], subchannels[..., :1]
    means = [users[..., [1, 5, 6]].mean(1, keepdim=True), subchannels.mean(1, keepdim=True)]
    cell = torch.cat([*means, rise.std(1, keepdim=True), progress], 2)
    users = torch.cat([users, cell.expand(-1, USERS, -1)], 2)
    subchannels = torch.cat([subchannels, rise - rise.mean(1, keepdim=True), progress.expand(-1, SUBCHANNELS, -1)], 2)
    return 3 * users, 3 * subchannels


class Network(nn.Module):
    """The same few weights serve every user, and others every subchannel."""

    latent_dim_pi, latent_dim_vf = 2 * USERS + SUBCHANNELS, 16

    def __init__(self):
        super().__init__()
        self.user, self.subchannel, self.critic = layers(16, 32, 2), layers(5, 8, 1), layers(USERS * 16, 32, 16)

    def forward(self, seen):
        users, subchannels = features(seen)
        actions = torch.cat([self.user(users).mT.flatten(1), self.subchannel(subchannels).flatten(1)], 1)
        return actions, self.critic(users.flatten(1))

    def forward_actor(self, seen):
        return self(seen)[0]

    def forward_critic(self, seen):
        return self(seen)[1]


class SharedWeights(ActorCriticPolicy):
    def _build_mlp_extractor(self):
        self.mlp_extractor = Network()

    def _build(self, lr_schedule):
        super()._build(lr_schedule)
        self.action_net = nn.Identity()
        self.log_std.data[:] = torch.tensor([-2.0] * USERS + [-1.0] * USERS + [-2.5] * SUBCHANNELS)


class Learned(edgepad.learning.ModelPolicy):
    """The way back. In float64, its actions do not depend on how many cells share a batch."""

    def __init__(self, path):
        network = PPO.load(path, device="cpu").policy.mlp_extractor.double().requires_grad_(False)
        super().__init__(lambda seen: network.forward_actor(torch.tensor(seen).double()), STATION)


def train(steps, seed):
    options = {"n_steps": ROUNDS, "batch_size": 1680, "n_epochs": 3, "gamma": 0.5, "gae_lambda": 1.0}
    model = PPO(
        SharedWeights,
        Stations(),
        learning_rate=lambda left: 3e-3 * max(left, 0),
        policy_kwargs={"ortho_init": False},
        seed=seed,
        device="cpu",
        **options,
    )
    return model.learn(steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--steps", type=int, default=4_000_000, help="of one station, to train for")
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    parser.add_argument("--drops", type=int, default=1000, help="to judge on")
    parser.add_argument("--model", type=Path, default="runs/ppo.zip", help="where to save it")
    options, started_s = parser.parse_args(), time.monotonic()
    options.model.parent.mkdir(parents=True, exist_ok=True)

    print(f"Training for {options.steps:,} steps; the default takes about five minutes.", flush=True)
    torch.set_num_threads(1)  # the network is too small to gain from more
    train(options.steps, options.seed).save(options.model)
    print(f"Trained in {time.monotonic() - started_s:.0f} s, and saved as {options.model}.\n", flush=True)

    algorithms = [Learned(options.model), "random", "all-offload", "cpad", "jpad", "priced", "bound"]
    print(edgepad.run(SCENARIO, drops=options.drops, seed=2032, algorithms=algorithms, placement="inline"))


if __name__ == "__main__":
    main()
