"""A user's `Policy`, as a base station meets it."""

import functools

from edgepad.algorithms.plugins.policy import Policy, terms_of
from edgepad.algorithms.plugins.state_watch import StateWatch
from edgepad.algorithms.station import Cells, StationAlgorithm
from edgepad.algorithms.steps.stabilisers import with_hysteresis


class PolicyAdapter(StationAlgorithm):
    def __init__(self, policy: Policy) -> None:
        self.policy, self.terms = policy, terms_of(policy)

    @functools.cached_property
    def _watch(self) -> StateWatch:
        """It copies the policy, which only an object that is to run should pay for."""
        return StateWatch(self.policy)

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        self._watch.decide(cells)

    def conclude(self) -> None:
        self._watch.check()
