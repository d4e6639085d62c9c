"""One drop written out in full, and an algorithm's answer to it."""

import reprlib
from dataclasses import dataclass

import numpy as np

from edgepad.support.arrays import Bools, Floats, Gains, Ints
from edgepad.support.overview import Overview, Shown, TextTable


def _described(value: object) -> list[str]:
    """Its shape and its range. An instance that was made by hand may hold anything."""
    try:
        array = np.asarray(value, float if isinstance(value, list | tuple) else None)
        low, high = (f"{end:d}" if array.dtype.kind in "iu" else f"{end:.4g}" for end in (array.min(), array.max()))
    except (TypeError, ValueError):
        return ["", reprlib.repr(value)]
    return [" x ".join(map(str, array.shape)), low if low == high else f"{low} to {high}"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Instance(Shown):
    """A network with its channels and tasks. Users may come in any order."""

    gain: Gains  # [user, cell, subchannel], linear power gain
    serving_cell: Ints  # [user], from 0
    bits: Floats  # [user]
    deadline_s: Floats  # [user], the time that the upload may take
    local_power_w: Floats  # [user]
    server_rate_bps: Floats  # [cell], may be inf
    noise_w: float  # in one subchannel
    bandwidth_hz: float  # of one subchannel
    max_tx_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float
    neighbour_pairs: Ints | None = None  # [pair, 2], cells that border each other; else judged from the gains
    user_xy_m: Floats | None = None  # [user, 2]
    site_xy_m: Floats | None = None  # [cell, 2]
    seed: int = 0  # with `drop`, keys the randomness of link models and schedules
    drop: int = 0

    def _overview(self) -> Overview:
        shape = getattr(self.gain, "shape", ())
        size = " of {:,} users, {:,} cells and {:,} subchannels".format(*shape) if len(shape) == 3 else ""
        rows = [[name, *_described(value)] for name, value in vars(self).items() if value is not None]
        return Overview(f"Instance{size}", [TextTable(["field", "shape", "values"], rows, 3)])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Allocation(Shown):
    """Who offloads, and at what power. A lower bound allocates nothing: its arrays and `feasible` are None."""

    total_power_w: float
    offload: Bools | None = None  # [user]
    power_w: Floats | None = None  # [user, subchannel], radiated
    rounds: int = 0
    converged: bool = True
    feasible: bool | None = None  # under the true interference, by the independent check
    optimality_gap: float | None = None  # from `exact`: (total - its proven lower bound) / total
    rate_bps: Floats | None = None  # [user], achieved. With the next, from `evaluate`
    sinr: Floats | None = None  # [user, subchannel], linear; zero where the user does not send

    def _in_words(self) -> str:
        if self.offload is None:
            return f"at least {self.total_power_w:.6f} W"
        gap = "" if self.optimality_gap is None else f", gap {self.optimality_gap:.1e}"
        loop = f", {'converged' if self.converged else 'not converged'} after round {self.rounds}"
        return (
            f"{self.total_power_w:.6f} W, {np.sum(self.offload)} of {len(self.offload)} users offload, "
            f"{'unchecked' if self.feasible is None else 'feasible' if self.feasible else 'INFEASIBLE'}"
            f"{loop if self.sinr is None else ''}{gap}"
        )

    def _overview(self) -> Overview:
        if self.offload is None or self.power_w is None:
            return Overview(f"Allocation: {self._in_words()}")
        rows = [
            [str(user), "offloads" if offloads else "local", str(np.count_nonzero(power_w)), f"{np.sum(power_w):.3e}"]
            for user, (offloads, power_w) in enumerate(zip(self.offload, self.power_w, strict=False))
        ]
        return Overview(
            f"Allocation: {self._in_words()}", [TextTable(["user", "task", "subchannels", "radiated, W"], rows, 2)]
        )
