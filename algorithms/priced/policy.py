"""Priced: each cell minimises its own power plus the harm that it does, at the prices that other cells publish.

Cells explore, and then come to rest. Interference prices are from Huang, Berry and Honig, IEEE JSAC 24(5), 2006.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgepad.algorithms.priced.exploring import explore, is_loaded
from edgepad.algorithms.priced.publishing import Prices, costs_w, publish_prices
from edgepad.algorithms.priced.resting import FIRST_RELUCTANCE, GROWTH, rest
from edgepad.algorithms.priced.timetable import Moment, moment_of, slowdown, tries_for
from edgepad.algorithms.priced.tracking import track_and_publish
from edgepad.algorithms.station import SETTLINGS, Cells, Circumstances, StationAlgorithm, Terms
from edgepad.support.arrays import Bools, Floats

_STEP = 0.5  # of the prices, and of the interference that an exploring cell acts on, towards their newest values


class _Memory(NamedTuple):
    loaded: Bools  # [drop, cell]
    explored: Bools  # [drop, cell]: it has had a turn at that, which an outage can prevent
    reluctance: Floats  # [drop, cell]
    averaged_w: Floats  # [drop, cell, subchannel], noise plus interference


def _recall(cells: Cells) -> _Memory:
    if "loaded" not in cells.memory:
        fresh = _Memory(
            loaded=is_loaded(cells.demand),
            explored=np.zeros_like(cells.due),
            reluctance=np.full(cells.due.shape, FIRST_RELUCTANCE),
            averaged_w=cells.demand.impairment_w.copy(),
        )
        cells.memory.update(fresh._asdict())
    return _Memory(*(cells.memory[name] for name in _Memory._fields))


def _compare_tries(cells: Cells, prices: Prices, memory: _Memory, moment: Moment) -> None:
    """All cells hear the same cost of the network, so each can keep its own part of the best try, and go back to it."""
    network_cost_w = cells.post.total
    assert network_cost_w is not None
    best_cost_w = cells.memory.setdefault("best_cost_w", np.full(cells.due.shape, np.inf))
    better = cells.awake & (network_cost_w < best_cost_w) & moment.try_ended
    best_cost_w[better] = network_cost_w[better]
    going_back = cells.awake & (best_cost_w < np.inf) & moment.going_back
    state = cells.plan._asdict() | {"price": prices.published, "reluctance": memory.reluctance, "weight": prices.weight}
    for name, now in state.items():
        best = cells.memory.setdefault(f"best_{name}", now.copy())
        columns = cells.places()[0] if name == "offload" else slice(None)
        best[better[:, columns]] = now[better[:, columns]]
        now[going_back[:, columns]] = best[going_back[:, columns]]


def _move(cells: Cells, prices: Prices, memory: _Memory, moment: Moment) -> None:
    demand, plan, slow = cells.demand, cells.plan, slowdown(cells)
    exploring = memory.loaded & moment.exploring
    if moment.exploring:
        memory.averaged_w[:] += _STEP / slow * (demand.impairment_w - memory.averaged_w)
        demand = demand._replace(impairment_w=np.where(exploring[..., None], memory.averaged_w, demand.impairment_w))
        due = cells.due & exploring
        explore(demand, plan, due, prices, moment, cells.keys, cells.numbers, cells.round)
        memory.explored[due] = True
    if moment.cooled:  # lightly loaded cells have grown reluctant while they followed their exploring neighbours
        memory.reluctance[:] = FIRST_RELUCTANCE
    may_search = ~(memory.explored & moment.compares_tries)  # prices must not overrule a try's true cost
    resting, growth, hysteresis = cells.awake & ~exploring, GROWTH ** (1 / slow), cells.solver.hysteresis or 0.0
    rest(demand, plan, resting, cells.due, may_search, prices, memory.reluctance, growth, hysteresis)
    publish_prices(demand, plan, cells.awake, prices, _STEP / slow)


class Priced(StationAlgorithm):
    terms = Terms(
        schedule="colouring", turns=600, settling=SETTLINGS["scale"], sees_unservable=False, cross_gains="near"
    )

    def terms_under(self, given: Circumstances) -> Terms:
        """A cell's bulletin is its prices. Where tries are compared, the total is the network's cost."""
        terms = replace(self.terms, bulletin_length=given.subchannels)
        if given.episode:
            return replace(terms, schedule="simultaneous")
        return replace(terms, shares_total=tries_for(given.subchannels) > 1 and given.has_totals)

    def decide(self, cells: Cells) -> None:
        post = cells.post
        assert cells.cross_gain is not None
        assert post.bulletins is not None
        if "price" not in cells.memory:
            cells.memory.update(price=np.zeros_like(cells.plan.power_w), weight=np.ones_like(cells.plan.power_w))
        post.bulletin = cells.memory["price"]
        prices = Prices(cells.cross_gain, post.bulletins, post.bulletin, cells.memory["weight"])
        if cells.ongoing:
            track_and_publish(cells, prices)
            return
        memory, moment = _recall(cells), moment_of(cells, prices)
        cells.unfinished[:] = memory.loaded & moment.unfinished
        if moment.try_ended or moment.going_back:
            _compare_tries(cells, prices, memory, moment)
        if post.total is not None:  # before it moves, since others have yet to feel that
            idle_w = np.zeros(cells.due.shape)
            post.addend = idle_w if moment.exploring else costs_w(cells.demand, cells.plan, prices.weight)
        if not moment.going_back:
            _move(cells, prices, memory, moment)
