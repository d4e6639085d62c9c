"""One drop written out in full, and an algorithm's answer to it."""

from dataclasses import dataclass

from edgepad.network.arrays import Bools, Floats, Gains, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Instance:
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """Who offloads, and at what power. A lower bound allocates nothing: its arrays and `feasible` are None."""

    total_power_w: float
    offload: Bools | None = None  # [user]
    power_w: Floats | None = None  # [user, subchannel], radiated
    rounds: int = 0
    converged: bool = True
    feasible: bool | None = None  # under the true interference, by the independent check
    optimality_gap: float | None = None  # from `exact`: (total - its proven lower bound) / total
