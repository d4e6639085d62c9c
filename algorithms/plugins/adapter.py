"""A `Policy`, as a base station meets it: its attributes become `Terms`."""

import numbers
from dataclasses import replace

import numpy as np

from edgepad.algorithms.plugins.asking import ask
from edgepad.algorithms.plugins.policy import Policy
from edgepad.algorithms.station import SETTLINGS, Cells, Circumstances, StationAlgorithm, Terms, X2Terms
from edgepad.algorithms.steps.stabilisers import with_hysteresis
from edgepad.support.errors import InputError, suggest

_MAX_MESSAGE_LENGTH = 100_000
_CHOICES = {
    "settling": (*SETTLINGS, "none"),
    "schedule": ("simultaneous", "sequential", "random", "colouring"),
    "interference": ("coordinator", "measured"),
}
_OF_MESSAGES = ("message_length", "message_bits", "needs_cross_gains")


def _sets(policy: Policy, attribute: str) -> bool:
    return any(attribute in vars(holder) for holder in (policy, *type(policy).__mro__) if holder is not Policy)


def _is_whole(value: object, least: int, most: float) -> bool:
    return isinstance(value, numbers.Real) and float(value).is_integer() and least <= float(value) <= most


def check_attributes(policy: Policy, where: str) -> None:
    def refuse(attribute: str, remedy: str) -> None:
        raise InputError(f"{where} has {attribute} = {getattr(policy, attribute)!r}. {remedy}")

    for attribute, allowed in _CHOICES.items():
        if not isinstance(value := getattr(policy, attribute), str) or value not in allowed:
            refuse(attribute, suggest(str(value), allowed))
    if not _is_whole(policy.neighbour_hops, 0, np.inf):
        refuse("neighbour_hops", "Give a whole number of borders, from 0.")
    if not (_is_whole(policy.message_bits, 1, 32) or _is_whole(policy.message_bits, 64, 64)):
        refuse("message_bits", "Give 1 to 31 for whole numbers, or 32 or 64 for floats.")
    if policy.message_length is not None and not _is_whole(policy.message_length, 1, _MAX_MESSAGE_LENGTH):
        refuse("message_length", f"Give a count from 1 to {_MAX_MESSAGE_LENGTH:,}, or None for one a subchannel.")
    for attribute in ("needs_cross_gains", "follows_users"):
        if not _is_whole(value := getattr(policy, attribute), 0, 1) and not isinstance(value, np.bool_):
            refuse(attribute, "Give True or False.")
    for attribute in () if _sets(policy, "neighbour_hops") else _OF_MESSAGES:
        if getattr(policy, attribute) != getattr(Policy, attribute):
            refuse(attribute, "That does nothing without neighbours. Add neighbour_hops = 1, or more.")


class PolicyAdapter(StationAlgorithm):
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.terms = Terms(
            schedule=policy.schedule,
            turns=policy.turns,
            exact_turns=_sets(policy, "turns"),
            settling=SETTLINGS.get(policy.settling),
            interference=policy.interference,
            cross_gains="neighbours" if policy.needs_cross_gains else None,
        )

    def terms_under(self, given: Circumstances) -> Terms:
        """One that asks for 0 hops, as at the start of a sweep, may send, though nobody hears it."""
        policy = self.policy
        x2 = X2Terms(
            int(policy.neighbour_hops), int(policy.message_length or given.subchannels), int(policy.message_bits)
        )
        return replace(self.terms, x2=x2) if _sets(policy, "neighbour_hops") else self.terms

    @with_hysteresis
    def decide(self, cells: Cells) -> None:
        self._ask(cells)

    def _ask(self, cells: Cells) -> None:
        ask(self.policy, cells)
