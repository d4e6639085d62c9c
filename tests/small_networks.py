"""Random small networks, and references for them that use none of the algorithms' code."""

import dataclasses
import itertools
import math

import numpy as np
from hypothesis import strategies as st

from edgepad.network.channel.radio import Radio
from edgepad.network.drops.feasibility import FeasibilityCheck
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.instance import Instance

PER_USER = ("gain", "serving_cell", "bits", "deadline_s", "local_power_w")


def network(seed, users_per_cell, subchannels, *, rate_bps=8e5, local_power_w=0.5, server_rate_bps=np.inf, zeros=0.0):
    """Neighbouring 500 m cells with path loss, shadowing and fading. A share `zeros` of the gains is zero."""
    rng = np.random.default_rng(seed)
    cells = len(users_per_cell)
    sites_m = np.append(0, 866 * np.exp(1j * np.pi / 3 * np.arange(6)))[:cells]
    cell = rng.permutation(np.repeat(np.arange(cells), users_per_cell))
    users = len(cell)
    places_m = sites_m[cell] + 455 * np.sqrt(rng.random(users)) * np.exp(2j * np.pi * rng.random(users))
    distance_km = np.maximum(np.abs(places_m[:, None] - sites_m), 35) / 1000
    loss_db = 128.1 + 37.6 * np.log10(distance_km) + rng.normal(0, 8, (users, cells))
    gain = 10 ** (-loss_db[..., None] / 10) * rng.exponential(size=(users, cells, subchannels))
    size = rng.uniform(0.8, 1.2, users)
    return Instance(
        gain=(gain * (rng.random(gain.shape) >= zeros)).astype(np.float32),
        serving_cell=cell,
        bits=0.1 * rate_bps * size,
        deadline_s=np.full(users, 0.1),
        local_power_w=local_power_w * size**3,
        server_rate_bps=np.full(cells, float(server_rate_bps)),
        noise_w=8e-16,
        bandwidth_hz=2e5,
        max_tx_power_w=0.2,
        circuit_power_w=0.1,
        amplifier_efficiency=0.4,
    )


def flat_network(gain, rate_nats, **changes):
    """User u in cell u, with `gain` [user, cell, subchannel] in units of the noise per watt."""
    users = len(gain)
    instance = Instance(
        gain=np.array(gain, np.float32),
        serving_cell=np.arange(users),
        bits=np.ones(users) * rate_nats / math.log(2),
        deadline_s=np.ones(users),
        local_power_w=np.full(users, 100.0),
        server_rate_bps=np.full(len(gain[0]), np.inf),
        noise_w=1.0,
        bandwidth_hz=1.0,
        max_tx_power_w=10.0,
        circuit_power_w=0.1,
        amplifier_efficiency=0.5,
    )
    return dataclasses.replace(instance, **changes)


@st.composite
def networks(draw, max_cells=3, max_users=3, max_subchannels=4):
    """Corner cases included: empty cells, zero gains, tiny and impossible rates, binding caps, tight servers."""
    cells = draw(st.sampled_from(range(max_cells, 0, -1)))
    users = draw(st.lists(st.sampled_from(range(max_users, -1, -1)), min_size=cells, max_size=cells).filter(any))
    rate_bps = draw(st.sampled_from([6e5, 1.2e6, 2e5, 3e4, 100.0, 1e10]))
    return network(
        draw(st.integers(0, 10**6)),
        users,
        draw(st.sampled_from(range(max_subchannels, 0, -1))),
        rate_bps=rate_bps,
        local_power_w=draw(st.sampled_from([0.5, 10.0, 0.12])),
        server_rate_bps=rate_bps * draw(st.sampled_from([np.inf, 2.0, 1.1, 0.0])),
        zeros=draw(st.sampled_from([0.0, 0.3])),
    )


def reordered(instance, order):
    return dataclasses.replace(instance, **{name: getattr(instance, name)[order] for name in PER_USER})


def drop_of(instance):
    """As the thorough bound takes it."""
    from edgepad.algorithms.bound.thorough.problem import Drop

    given, cells = reordered(instance, np.argsort(instance.serving_cell, kind="stable")), instance.gain.shape[1]
    near, rate_bps = np.tile(np.arange(cells), (cells, 1)), given.bits / given.deadline_s
    tasks = (rate_bps, given.local_power_w, given.server_rate_bps)
    return Drop(given.serving_cell, near, given.gain, *tasks, Radio.of_instance(given))


def rates_bps(instance, power_w):
    gain, cell = instance.gain.astype(float), instance.serving_cell
    rates = []
    for user, own in enumerate(cell):
        interference_w = (power_w * gain[:, own])[cell != own].sum(axis=0)
        sinr = power_w[user] * gain[user, own] / (instance.noise_w + interference_w)
        rates.append(instance.bandwidth_hz * np.log1p(sinr).sum() / math.log(2))
    return np.array(rates)


def cost_w(instance, share, power_w):
    radio_w = share * instance.circuit_power_w + power_w.sum(axis=1) / instance.amplifier_efficiency
    return (radio_w + (1 - share) * instance.local_power_w).sum()


def assert_feasible(instance, allocation, tolerance=1e-9):
    offload, power_w = allocation.offload, allocation.power_w
    needed_bps = offload * instance.bits / instance.deadline_s
    assert offload.dtype == bool
    assert (power_w >= 0).all()
    assert not power_w[~offload].any()
    assert (power_w.sum(axis=1) <= instance.max_tx_power_w * (1 + tolerance)).all()
    assert (rates_bps(instance, power_w) >= needed_bps * (1 - tolerance)).all()
    for cell, server_rate_bps in enumerate(instance.server_rate_bps):
        here = instance.serving_cell == cell
        assert needed_bps[here].sum() <= server_rate_bps * (1 + tolerance)
        assert ((power_w[here] > 0).sum(axis=0) <= 1).all()
    assert math.isclose(allocation.total_power_w, cost_w(instance, offload, power_w), rel_tol=1e-10)


def _cell_choices(instance, cell):
    """Every way to give out a cell's subchannels (-1 for nobody) whose owners fit the server."""
    users = np.flatnonzero(instance.serving_cell == cell)
    for owner in itertools.product([-1, *users], repeat=instance.gain.shape[2]):
        owners = sorted(set(owner) - {-1})
        usable = all(user < 0 or instance.gain[user, cell, n] > 0 for n, user in enumerate(owner))
        if usable and (instance.bits / instance.deadline_s)[owners].sum() <= instance.server_rate_bps[cell]:
            yield np.array(owner), owners


def _needed_nats(instance):
    return instance.bits / instance.deadline_s / instance.bandwidth_hz * math.log(2)


def optimum_without_interference_w(instance):
    """By enumeration. All of an owner's subchannels carry power, as choices that leave some idle come up too."""
    total_w = instance.local_power_w.sum()
    for cell in range(instance.gain.shape[1]):
        best_w = 0.0
        for owner, owners in _cell_choices(instance, cell):
            saving_w = 0.0
            for user in owners:
                floors_w = instance.noise_w / instance.gain[user, cell, owner == user].astype(float)
                log_level = (_needed_nats(instance)[user] + np.log(floors_w).sum()) / len(floors_w)
                power_w = floors_w * np.expm1(np.minimum(log_level - np.log(floors_w), 500))
                if power_w.min() < 0 or power_w.sum() > instance.max_tx_power_w:
                    saving_w = -np.inf
                saving_w += instance.local_power_w[user] - instance.circuit_power_w
                saving_w -= power_w.sum() / instance.amplifier_efficiency
            best_w = max(best_w, saving_w)
        total_w -= best_w
    return total_w


def grid_optimum_w(instance, points=201):
    """The best feasible total of two cells and two subchannels, over all assignments and a grid of rate splits."""
    assert instance.gain.shape[1:] == (2, 2)
    gain = instance.gain.astype(float) / instance.noise_w
    splits = np.meshgrid(*[np.linspace(0, 1, points)] * 2, sparse=True)
    best_w = np.inf
    for choices in itertools.product(_cell_choices(instance, 0), _cell_choices(instance, 1)):
        spent_w = {user: 0.0 for _, owners in choices for user in owners}
        for n in range(2):
            pair = [owner[n] for owner, _ in choices]
            alone_w = [np.float64(0), np.float64(0)]
            for cell, user in enumerate(pair):
                if user >= 0:
                    portion = (splits[cell], 1 - splits[cell])[n] if choices[cell][0][1 - n] == user else 1.0
                    alone_w[cell] = np.expm1(np.minimum(portion * _needed_nats(instance)[user], 200))
                    alone_w[cell] /= gain[user, cell, n]
            # p_0 = alone_0 (1 + g_1 p_1), and the other way round
            loop = 1 - alone_w[0] * alone_w[1] * gain[pair[0], 1, n] * gain[pair[1], 0, n]
            for cell, user in enumerate(pair):
                if user >= 0:
                    power_w = alone_w[cell] * (1 + gain[pair[1 - cell], cell, n] * alone_w[1 - cell]) / loop
                    spent_w[user] = spent_w[user] + np.where(loop > 0, power_w, np.inf)
        total_w = instance.local_power_w.sum()
        for user, power_w in spent_w.items():
            radio_w = np.where(power_w <= instance.max_tx_power_w, power_w / instance.amplifier_efficiency, np.inf)
            total_w = total_w + radio_w + instance.circuit_power_w - instance.local_power_w[user]
        best_w = min(best_w, np.min(total_w))
    return best_w


def check_on_instance(instance, offload, power_w):
    """For `offload` [user] and `power_w` [user, subchannel] in the instance's order. The result is sorted by cell."""
    foreign = instance.serving_cell[:, None] != np.arange(instance.gain.shape[1])
    interference_w = np.ascontiguousarray(np.einsum("un,ucn,uc->cn", power_w, instance.gain, foreign))
    (batch,) = GivenDrops.of(instance).batches(np.array([instance.drop]))
    by_cell = batch.user_ids
    return FeasibilityCheck(batch, batch.cells).check(offload[by_cell], power_w[by_cell], interference_w[None])
