"""`priced` without a coordinator: stations measure their interference, and send their neighbours coarse prices.

It is a `Policy`, and so knows and sends only what any user's may. Within a cell it takes `priced`'s own steps, for
which each cell of a call stands as a drop of its own.
"""

import numpy as np

from edgepad.algorithms.plugins.adapter import PolicyAdapter
from edgepad.algorithms.plugins.asking import ask
from edgepad.algorithms.plugins.cell_batch import CellBatch, powers_by_user
from edgepad.algorithms.plugins.policy import Policy
from edgepad.algorithms.priced.exploring import explore, is_loaded
from edgepad.algorithms.priced.publishing import Prices, publish_prices
from edgepad.algorithms.priced.resting import FIRST_RELUCTANCE, rest
from edgepad.algorithms.priced.timetable import moment_in_try
from edgepad.algorithms.priced.tracking import track_and_publish
from edgepad.algorithms.station import Cells, Demand, Ongoing, Plan, Post
from edgepad.algorithms.steps.seating import Seating, unservable
from edgepad.network.channel.radio import Radio
from edgepad.network.scenario.keys import SolverSettings
from edgepad.support.arrays import Bools, Floats, Gains, Keys, kernel

# Tuned on generated drops.
_EXPLORING_TURNS = 16
_STEP = 0.75  # in a turn, of the prices and of the interference that an exploring cell acts on
_GROWTH = 3.0  # of a cell's reluctance, in a turn in which it moves
_BITS, _LEVEL_DB, _TOP_DB = 4, 4.0, -10.0  # the top level is relative to the power cap over the noise
_NEWS_LEVELS = 1.0  # a price is sent again once it lies so far from the level last sent
_REPEAT_AFTER_TURNS, _REPEAT_EVERY_TURNS = (1, 3), 8

_TOP_LEVEL = 2**_BITS - 1
_PRICE_OF_LEVEL = np.append(0.0, 10 ** ((_TOP_DB + _LEVEL_DB * np.arange(1 - _TOP_LEVEL, 1)) / 10))


@kernel
def _harm(cross_gain: Floats, levels: Floats, price_of_level: Floats, users: Bools) -> Gains:
    """[cell, user, 1, subchannel]: sum_k price_kn gain_ukn, which stands as one neighbour's gain at a price of 1."""
    count, places, neighbours, subchannels = cross_gain.shape
    harm, prices = np.zeros((count, places, 1, subchannels), np.float32), np.empty((neighbours, subchannels))
    for c in range(count):
        for k in range(neighbours):
            for n in range(subchannels):
                prices[k, n] = price_of_level[int(levels[c, k, n])]
        for user in range(places):
            for k in range(neighbours * users[c, user]):
                for n in range(subchannels):
                    harm[c, user, 0, n] += prices[k, n] * cross_gain[c, user, k, n]
    return harm


class _Problem:
    """The cells of a call, as `priced`'s steps take them. Users who cannot be served are seated last, and hidden."""

    def __init__(self, cells: CellBatch) -> None:
        count, users, subchannels = cells.gain.shape
        radio = Radio._make(getattr(cells, name) for name in Radio._fields)
        gain, rows, first_user = cells.gain.astype(np.float32), np.arange(count), np.array([0, users])
        asking = (cells.local_power_w > 0) & ~cells.uploading
        known, hidden = cells.recall("hidden is known"), cells.recall("hidden", users)
        if cells.in_episode or not known.all():  # in a snapshot it cannot change
            overloading = asking & (cells.rate_bps > cells.server_rate_bps[:, None] * (1 + 1e-12))
            known[:], hidden[:] = (
                1,
                unservable(gain, cells.rate_bps, np.full(users, np.inf), asking, radio) | overloading,
            )
        shown = cells.present if cells.in_episode else cells.present & (hidden == 0)
        self._seating = seating = Seating(first_user, np.zeros(users, np.int64), shown)
        self.demand = Demand(
            first_user=first_user,
            headcount=seating.headcount,
            gain=seating.seated(gain, rows),
            rate_bps=seating.seated(cells.rate_bps, rows),
            local_power_w=seating.seated(cells.local_power_w * (hidden == 0), rows),
            server_rate_bps=cells.server_rate_bps[:, None].copy(),
            impairment_w=(cells.noise_w + cells.interference_w)[:, None].copy(),
            radio=radio,
        )
        sent_w = seating.seated(cells.power_w, rows)
        power_w = sent_w.sum(axis=1, keepdims=True)
        owner = np.where(power_w > 0, sent_w.argmax(axis=1, keepdims=True), -1).astype(np.int16)
        self.plan = Plan(np.asarray(sent_w.any(axis=2)), owner, power_w)
        price_of_level = _PRICE_OF_LEVEL * cells.max_tx_power_w / cells.noise_w
        harm = seating.seated(_harm(cells.cross_gain, cells.inbox, price_of_level, shown), rows)
        published, weight = (cells.recall(name, (1, subchannels)) for name in ("price", "weight"))
        self.prices = Prices(harm, np.ones((count, 1, 1, subchannels)), published, weight)

    def powers_w(self) -> Floats:
        owner = self._seating.announced(self.plan.owner, np.arange(len(self.plan.owner)))
        return powers_by_user(owner[:, 0], self.plan.power_w[:, 0], self.plan.offload.shape[1])


def _move(cells: CellBatch, problem: _Problem, turn: Floats, hysteresis: float) -> Bools:
    """A snapshot's turn, counted from 0 by each cell. Returns the cells that are still exploring."""
    demand, plan, prices, everyone = problem.demand, problem.plan, problem.prices, np.ones((len(turn), 1), bool)
    reluctance, averaged_w = cells.recall("reluctance", 1), cells.recall("averaged_w", demand.impairment_w.shape[1:])
    reluctance[(turn == 0) | (turn == _EXPLORING_TURNS)] = FIRST_RELUCTANCE
    exploring = (turn < _EXPLORING_TURNS) & cells.neighbour_present.any(axis=1) & is_loaded(demand)[:, 0]
    if exploring.any():
        averaged_w += np.where(turn == 0, 1.0, _STEP)[:, None, None] * (demand.impairment_w - averaged_w)
        demand = demand._replace(impairment_w=np.where(exploring[:, None, None], averaged_w, demand.impairment_w))
        keys: Keys = (cells.random() * 2.0**53).astype(np.uint64)
        for elapsed in np.unique(turn[exploring]):
            due, moment = (exploring & (turn == elapsed))[:, None], moment_in_try(1.0, int(elapsed), _EXPLORING_TURNS)
            explore(demand, plan, due, prices, moment, keys, np.zeros(1, np.int64), 0)
    resting = ~exploring[:, None]
    rest(demand, plan, resting, resting, everyone, prices, reluctance, _GROWTH, hysteresis)
    publish_prices(demand, plan, everyone, prices, _STEP)
    return np.asarray(exploring)


def _track(cells: CellBatch, problem: _Problem, hysteresis: float) -> None:
    """A slot of an episode. All that the step reads is from the public view, or is a default."""
    count = len(cells.number)
    everyone = np.ones((count, 1), bool)
    as_drops = Cells(
        round=cells.round,
        rows=np.arange(count),
        numbers=np.zeros(1, np.int64),
        demand=problem.demand,
        plan=problem.plan,
        due=everyone,
        awake=everyone,
        unfinished=~everyone,
        residual=np.zeros((count, 1)),
        solver=SolverSettings(hysteresis=hysteresis),
        period=1,
        max_rounds=0,
        round_trip=1,
        memory={},
        keys=np.zeros(count, np.uint64),
        user_numbers=cells.users,
        post=Post(),
        ongoing=Ongoing((cells.local_power_w > 0).astype(np.int64), cells.uploading, cells.tail_s, cells.tail_share),
    )
    track_and_publish(as_drops, problem.prices)


def _tell_neighbours(cells: CellBatch, prices: Floats) -> None:
    """When a price has left its level. A message may be lost, so it is repeated, soon and then rarely."""
    with np.errstate(divide="ignore"):
        above_top_db = 10 * np.log10(prices * cells.noise_w / cells.max_tx_power_w) - _TOP_DB
    levels = np.clip(_TOP_LEVEL + above_top_db / _LEVEL_DB, 0, _TOP_LEVEL)
    told, silent_turns = cells.recall("told", prices.shape[1]), cells.recall("silent_turns")
    news = (abs(levels - told) >= _NEWS_LEVELS).any(axis=1)
    told[news] = np.rint(levels[news])
    silent_turns[:] = np.where(news, 0, silent_turns + 1)
    cells.send(told, to=np.isin(silent_turns, _REPEAT_AFTER_TURNS) | (silent_turns % _REPEAT_EVERY_TURNS == 0))


class PricedX2(Policy):
    interference = "measured"
    neighbour_hops = 2
    message_bits = _BITS
    needs_cross_gains = True
    settling = "scale"
    turns = 600
    follows_users = True  # in an episode it recalls nothing of them

    def __init__(self, hysteresis: float = 0.0) -> None:
        self.hysteresis = hysteresis

    def decide_cells(self, cells: CellBatch) -> Floats:
        problem, turn = _Problem(cells), cells.recall("turn")
        if cells.in_episode:
            _track(cells, problem, self.hysteresis)
        else:
            cells.set_residual(_move(cells, problem, turn, self.hysteresis))
        turn += 1
        _tell_neighbours(cells, problem.prices.published[:, 0])
        return problem.powers_w()


class Adapter(PolicyAdapter):
    """solver.hysteresis is the policy's own argument, as it is for any whose constructor claims that name."""

    def __init__(self) -> None:
        super().__init__(PricedX2())

    def decide(self, cells: Cells) -> None:
        ask(PricedX2(cells.solver.hysteresis or 0.0), cells)
