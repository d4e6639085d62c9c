"""The algorithm that carries out a learner's actions, from an environment's `step` or from a trained model."""

from typing import NamedTuple

from edgepad.algorithms.learned.actions import action_size, carry_out
from edgepad.algorithms.learned.observations import Singles, observation_size, observe
from edgepad.algorithms.station import Cells, Settling, StationAlgorithm, Terms
from edgepad.algorithms.steps.stabilisers import with_hysteresis


class Sizes(NamedTuple):
    """What an environment's observations and actions are made for."""

    users: int  # of a cell, at most
    subchannels: int
    cells: int | None  # if one learner acts for them all

    @property
    def observation(self) -> int:
        return (self.cells or 1) * observation_size(self.users, self.subchannels)

    @property
    def action(self) -> int:
        return (self.cells or 1) * action_size(self.users, self.subchannels)


class Learner(StationAlgorithm):
    """It takes the `actions` [drop, cell, number] that it was last given."""

    terms = Terms(
        exact_turns=True,  # a model is trained for this horizon, and sees how much of it has passed
        stops_at_rest=False,  # a learner knows the time, so standing still for a round proves nothing
        settling=Settling(lowers=True),  # water-filling afresh would undo the preferences
    )

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        self.actions: Singles | None = None

    def observe(self, cells: Cells) -> Singles:
        """[drop, cell, feature]"""
        return observe(cells, self.sizes.users, cells.max_rounds)

    def choose(self, cells: Cells) -> Singles:
        assert self.actions is not None
        return self.actions

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        carry_out(cells, self.choose(cells))
