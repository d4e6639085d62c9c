"""The slots of an episode.

Round r allocates slot r, and acts on what was measured in slot r - 1. Slot 0 is the snapshot of the same drop.
Time counts from the end of the warm-up.
"""

from dataclasses import dataclass
from typing import Self

from edgepad.network.scenario.keys import WARM_UP_DEADLINES, Scenario
from edgepad.support.quantities import whole_steps

_EPOCH_S = 0.01


@dataclass(frozen=True)
class Clock:
    slot_s: float
    warm_up_slots: int
    measured_slots: int
    doppler_hz: float  # 0 if the channel stands still
    tail_s: float  # for which a radio stays awake after an upload
    periods_per_m: float  # of Doppler, for users with speeds of their own
    epoch_slots: int  # for which users who move stay where they are
    handover_gap_slots: int

    @classmethod
    def of(cls, scenario: Scenario) -> Self | None:
        """None for a snapshot."""
        time = scenario.time
        if not time.duration_s:
            return None
        warm_up_slots = whole_steps(WARM_UP_DEADLINES * scenario.task.deadline_range_s()[1], time.slot_s)
        return cls(
            slot_s=time.slot_s,
            warm_up_slots=warm_up_slots,
            measured_slots=round(time.duration_s / time.slot_s),
            doppler_hz=scenario.doppler_hz(),
            tail_s=scenario.radio.tail_s,
            periods_per_m=scenario.periods_per_m,
            epoch_slots=max(1, round(_EPOCH_S / time.slot_s)),
            handover_gap_slots=whole_steps(time.handover_gap_s, time.slot_s),
        )

    @property
    def slots(self) -> int:
        return self.warm_up_slots + self.measured_slots

    @property
    def epoch_s(self) -> float:
        return self.epoch_slots * self.slot_s

    def end_s(self, slot: int) -> float:
        return (slot - self.warm_up_slots) * self.slot_s

    def doppler_periods(self, slot: int) -> float:
        return self.doppler_hz * self.slot_s * slot
