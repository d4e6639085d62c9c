"""A check of a user's policy, in this process: it must run, be feasible, and give the same numbers wherever it runs."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgepad.actors.placements.failures import in_words
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.packing import pack, unpack
from edgepad.actors.placements.separate import cells_apart
from edgepad.actors.protocol.outcome import Outcome, Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.choosing import AlgorithmLike, find_algorithms
from edgepad.algorithms.plugins.state_watch import REMEDY as _STATE
from edgepad.algorithms.record import Algorithm
from edgepad.algorithms.settings import refuse_idle_guard
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Size, check_algorithms_fit
from edgepad.experiments.execution.sources import drops_of
from edgepad.network.drops.random_drops import RandomDrops
from edgepad.network.scenario.loading import ScenarioLike, load_scenario
from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError, UnfitPolicyError
from edgepad.support.signals import orderly_signals

_DROPS_TOGETHER, _DROPS_APART = 16, 3  # a matrix product takes another path for a few rows
_TOLERANCE = 1e-9
_MOST_EPISODE_SLOTS = 200  # after the warm-up
_CENTRAL = "Keep no state in globals, and draw random numbers from rng alone."
_COMPANY = (
    "A cell's powers may depend on its own row alone, and not on the padding: mask with cells.present. "
    "Run a neural network in float64, since in float32 its last digits depend on the size of the batch."
)


def _outcomes(algorithm: Algorithm, source: RandomDrops, where: str, team: Host, *, together: bool) -> list[Outcome]:
    scenario, outcomes = source.scenario, []
    room = Execution().batch_drops(Size.of_source(source).drop_bytes())
    drops = np.arange(min(_DROPS_TOGETHER if together else _DROPS_APART, room))
    for batch in source.batches(drops, None if together else 1):
        try:
            solver = BatchSolver(team, batch, scenario)
            outcomes.append(solver.solve(algorithm, Records()))
        except UnfitPolicyError:
            raise
        except Exception as error:
            raise InputError(f"{algorithm.name} fails in a drop {where}: {in_words(error)}") from error
    return outcomes


def _powers_w(outcomes: list[Outcome]) -> Floats:
    return np.concatenate([outcome.total_power_w for outcome in outcomes])


def _check_feasible(name: str, outcomes: list[Outcome], where: str) -> None:
    for outcome in outcomes:
        if (checked := outcome.episodes or outcome.allocation) and not checked.feasible.all():
            raise InputError(
                f"{name} is infeasible in a drop {where}. Keep the sum of rate_bps over those who offload within "
                "server_rate_bps. Where nothing settles its powers, keep each user's within max_tx_power_w, and in a "
                "snapshot give each who sends its rate, with a margin above solver.tolerance."
            )


def _check_on(algorithm: Algorithm, source: RandomDrops, where: str) -> None:
    first = _outcomes(algorithm, source, where, Host(), together=True)
    _check_feasible(algorithm.name, first, where)
    trials = (
        ("when it is run again", algorithm, Host(), True, _STATE),
        ("once it has been sent to a worker", unpack(pack(algorithm)), Host(), True, _STATE),
        ("when each cell runs apart", algorithm, Host(cells_apart), False, f"{_COMPANY} {_STATE}"),
    )
    for when, form, team, together, advice in trials:
        remedy = _CENTRAL if algorithm.is_central else advice
        expected_w, found_w = _powers_w(first), _powers_w(_outcomes(form, source, where, team, together=together))
        if len(differing := np.flatnonzero(~np.isclose(found_w, expected_w[: len(found_w)], rtol=_TOLERANCE, atol=0))):
            drop = differing[0]
            raise InputError(
                f"{algorithm.name} gives {expected_w[drop]:.11g} W in drop {drop} {where}, and "
                f"{found_w[drop]:.11g} W {when}. {remedy}"
            )


@orderly_signals()
def check_policy(
    policy: AlgorithmLike, scenario: ScenarioLike = "loaded", settings: Mapping[str, Any] | None = None
) -> None:
    """Try a policy on a few drops of the scenario, and raise InputError with the remedy if a campaign would go wrong.

    It must run, be feasible, and give the same powers again, after travelling, and with each cell and drop on its own.
    Where the scenario allows, it is tried with unequal and empty cells too.
    """
    (algorithm,), loaded = find_algorithms([policy]), load_scenario(scenario, settings)
    if algorithm.is_central and not algorithm.is_users_own:
        raise InputError(f"{algorithm.name} is no policy. Give a subclass of edgepad.Policy, or FILE.py:ClassName.")
    if (time := loaded.time).duration_s > _MOST_EPISODE_SLOTS * time.slot_s:
        loaded = load_scenario(loaded, {"time.duration_s": _MOST_EPISODE_SLOTS * time.slot_s})
    refuse_idle_guard([algorithm], [loaded])
    source = drops_of(loaded, 0)
    check_algorithms_fit([algorithm], size := Size.of_source(source))
    _check_on(algorithm, source, f"of {loaded.name}")
    if not loaded.network.users and size.cells > 1:
        counts = list(itertools.islice(itertools.cycle([size.fullest, 0, 1, size.fullest // 2]), size.cells))
        uneven = load_scenario(loaded, {"network.users_per_cell": counts})
        _check_on(algorithm, drops_of(uneven, 0), f"of {loaded.name} with unequal cells")
