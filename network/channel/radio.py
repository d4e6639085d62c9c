"""The constants that all phones and base stations share."""

from typing import NamedTuple, Self

from edgepad.network.instance import Instance
from edgepad.network.scenario.keys import RadioSettings
from edgepad.support.arrays import kernel


class Radio(NamedTuple):
    noise_w: float  # in one subchannel
    bandwidth_hz: float  # of one subchannel
    max_tx_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float

    @classmethod
    def of_settings(cls, settings: RadioSettings) -> Self:
        return cls(
            10 ** ((settings.noise_dbm_per_hz + settings.noise_figure_db) / 10 - 3) * settings.bandwidth_hz,
            settings.bandwidth_hz,
            10 ** (settings.max_tx_power_dbm / 10 - 3),
            settings.circuit_power_w,
            settings.amplifier_efficiency,
        )

    @classmethod
    def of_instance(cls, instance: Instance) -> Self:
        return cls(*(float(getattr(instance, name)) for name in cls._fields))


@kernel
def offloading_power_w(tx_power_w: float, radio: Radio) -> float:
    """What a phone consumes while it radiates `tx_power_w`: p / eta + P_c."""
    return tx_power_w / radio.amplifier_efficiency + radio.circuit_power_w


@kernel
def nats(rate_bps: float, radio: Radio) -> float:
    """A rate in nats/s/Hz of one subchannel."""
    return rate_bps / radio.bandwidth_hz * 0.6931471805599453
