"""What `Cell` and `CellBatch` share: a station's neighbours, and all that it answers besides its powers.

In a `CellBatch` every shape has a first axis of cells.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgepad.algorithms.station import X2Terms
from edgepad.network.channel.randomness import children, uniform_array
from edgepad.support.arrays import Bools, Floats, Ints, Keys


def _coded(values: NDArray[Any], terms: X2Terms) -> NDArray[Any]:
    """In the type that travels, which holds nothing beyond the declared bits."""
    with np.errstate(all="ignore"):
        coded = values.astype(terms.dtype)
    if terms.bits >= 32:
        wrong, allowed = np.isnan(coded) | (np.isinf(coded) & np.isfinite(values)), "floats of that size, and no NaN"
    else:
        wrong, allowed = (coded != values) | (values >= 2**terms.bits), f"whole numbers from 0 to {2**terms.bits - 1}"
    if wrong.any():
        raise ValueError(
            f"send got {values[wrong][0].item()!r}, and message_bits = {terms.bits} holds {allowed}; "
            "quantise the message, or raise message_bits"
        )
    return coded


class Reply:
    """What a policy sends and sets in one call. `present` [neighbour] marks the real ones."""

    def __init__(self, terms: X2Terms | None, present: Bools, keys: Keys, cells: Ints, round_number: int) -> None:
        self._terms, self._present, self._address, self._calls = terms, present, (keys, cells, round_number), 0
        self.residual: Floats | None = None
        self.sending: Bools | None = None  # with `outbox`, from the first `send`

    @functools.cached_property
    def outbox(self) -> NDArray[Any]:
        assert self._terms is not None
        return np.zeros((*self._present.shape, self._terms.length), self._terms.dtype)

    def send(self, values: NDArray[Any], to: NDArray[Any] | None) -> None:
        if self._terms is None:
            raise ValueError("send has nobody to send to; give the class neighbour_hops = 1, or more")
        each, length = self._present.shape, self._terms.length
        if values.shape == each[:-1] and length == 1:
            values = values[..., None]
        if values.shape not in ((*each[:-1], length), (*each, length)) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"send got {values.dtype} of shape {values.shape}; give numbers of shape {(*each[:-1], length)} for "
                f"all neighbours or {(*each, length)} for each, or change message_length"
            )
        if to is not None and (to.shape not in (each, each[:-1]) or (to.dtype != bool and to.size)):
            raise ValueError(f"send got to= {to.dtype} of shape {to.shape}; give a mask of booleans of shape {each}")
        chosen = (
            self._present if to is None else self._present & (to if to.shape == each else to[..., None]).astype(bool)
        )
        if values.ndim > len(each):
            self.outbox[chosen] = _coded(values[chosen], self._terms)
        else:
            coded, senders = np.zeros(values.shape, self._terms.dtype), chosen.any(axis=-1)
            coded[senders] = _coded(values[senders], self._terms)
            np.copyto(self.outbox, coded[..., None, :], where=chosen[..., None])
        self.sending = chosen if self.sending is None else self.sending | chosen

    def set_residual(self, residual: NDArray[Any]) -> None:
        shape = self._present.shape[:-1]
        if residual.shape not in ((), shape) or residual.dtype.kind not in "fiub" or not (residual >= 0).all():
            raise ValueError(f"set_residual got {residual!r}; give one number from 0 up{' for each cell' * len(shape)}")
        self.residual = residual.astype(np.float64)

    def random(self, shape: tuple[int, ...]) -> Floats:
        keys, cells, round_number = self._address
        self._calls += 1
        return uniform_array(children(children(children(keys, cells), round_number), self._calls), shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    neighbours: Ints  # [neighbour], their numbers, ascending
    inbox: Floats  # [neighbour, number], the newest from each; zeros before the first
    inbox_age: Floats  # [neighbour], the rounds since that was sent; inf before the first
    in_episode: bool
    users: Ints  # [user], the numbers that stay with them from cell to cell
    shared_bps: float  # of the server, among the cell's uploaded tasks; inf if none waits for another
    backlog_bits: Any  # of those that it has admitted and not yet processed
    uploading: Bools  # [user]: in the middle of an episode's upload
    tail_s: float  # for which circuit power runs on after an upload, at most to its deadline; inf in a snapshot
    tail_share: Floats  # [user]: the most tail that hurrying adds, over the time that `rate_bps` would take; up to 1
    _cross_gain: Floats | None = field(repr=False)
    _reply: Reply = field(repr=False)

    @property
    def cross_gain(self) -> Floats:
        """[user, neighbour, subchannel], linear, to the neighbours' base stations."""
        if self._cross_gain is None:
            raise AttributeError("users report no cross_gain; give the class needs_cross_gains = True")
        return self._cross_gain

    def send(self, values: ArrayLike, to: ArrayLike | None = None) -> None:
        """Send [number] to all neighbours, or [neighbour, number]. `to` [neighbour] is a mask of the receivers.

        A second message to one neighbour in a turn replaces the first.
        """
        self._reply.send(np.asarray(values), None if to is None else np.asarray(to))

    def set_residual(self, residual: ArrayLike) -> None:
        """The policy's own distance from rest. At or above solver.tolerance, this round is a change."""
        self._reply.set_residual(np.asarray(residual))

    def random(self, shape: int | tuple[int, ...] = ()) -> Floats:
        """Uniform numbers between 0 and 1, which follow from the seed, drop, cell, round and count of calls."""
        return self._reply.random(np.broadcast_shapes(shape))[()]
