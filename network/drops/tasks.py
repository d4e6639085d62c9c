"""Users' tasks: their sizes and deadlines, the power to compute them, and the time left to upload them."""

from dataclasses import dataclass, replace

import numpy as np

from edgepad.network.scenario.keys import Scenario
from edgepad.support.arrays import Bools, Floats

# Stands for "no time left": the rate needed is then beyond any channel, and still finite.
_NO_TIME_S = 1e-30


@dataclass(frozen=True, eq=False)
class Tasks:
    """All [drop, user], or of some other common shape."""

    bits: Floats
    deadline_s: Floats
    upload_time_s: Floats  # the deadline less edge processing and downlink
    local_power_w: Floats

    @property
    def rate_bps(self) -> Floats:
        return self.bits / self.upload_time_s

    def without(self, vacant: Bools) -> "Tasks":
        return replace(self, local_power_w=self.local_power_w * ~vacant) if vacant.any() else self


def local_coefficient(scenario: Scenario) -> float:
    """M in the local power M (L/T)^m, from whichever form the scenario gives.

    From cycles per bit X ~ Gamma, with a clock that speeds up optimally as the task runs (the paper's
    section II-B): M = capacitance (integral of P(X > x)^(1/m) from 0 to the completion quantile of X)^m.
    """
    local = scenario.local
    if local.coefficient is not None:
        return local.coefficient
    if local.power_w is not None:
        shares, bits, deadline_s = np.array(scenario.task.mix()).T
        return float(local.power_w / (shares @ bits / (shares @ deadline_s)) ** local.exponent)
    from scipy import integrate, stats

    assert local.cycles_per_bit is not None
    cycles = stats.gamma(local.cycles_shape, scale=local.cycles_per_bit / local.cycles_shape)
    area, _ = integrate.quad(
        lambda x: float(cycles.sf(x)) ** (1 / local.exponent), 0, float(cycles.ppf(local.completion_probability))
    )
    return float(local.capacitance * area**local.exponent)


def tasks_of(scenario: Scenario, coefficient: float, numbers: Floats, shared_bps: float = np.inf) -> Tasks:
    """From uniform `numbers` [..., 3]: the last picks the class, the others a size and a deadline about its means."""
    shares, mean_bits, mean_deadline_s = np.array(scenario.task.mix()).T
    chosen = np.searchsorted(np.cumsum(shares)[:-1], numbers[..., 2])
    factors = 1 + scenario.task.spread * (2 * numbers[..., :2] - 1)
    bits, deadline_s = mean_bits[chosen] * factors[..., 0], mean_deadline_s[chosen] * factors[..., 1]
    left_s = deadline_s - bits / scenario.server.processing_bps - scenario.server.downlink_delay_s - bits / shared_bps
    local_power_w = coefficient * (bits / deadline_s) ** scenario.local.exponent
    return Tasks(bits, deadline_s, np.maximum(left_s, _NO_TIME_S), local_power_w)
