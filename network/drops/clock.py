"""The slots of an episode.

Round r allocates slot r, and acts on what was measured in slot r - 1. Slot 0 is the snapshot of the same drop.
Time counts from the end of the warm-up.
"""

import math
from dataclasses import dataclass
from typing import Self

from edgepad.network.scenario.keys import WARM_UP_DEADLINES, Scenario


@dataclass(frozen=True)
class Clock:
    slot_s: float
    warm_up_slots: int
    measured_slots: int
    doppler_hz: float  # 0 if the channel stands still
    tail_s: float  # for which a radio stays awake after an upload

    @classmethod
    def of(cls, scenario: Scenario) -> Self | None:
        """None for a snapshot."""
        time = scenario.time
        if not time.duration_s:
            return None
        warm_up_slots = math.ceil(WARM_UP_DEADLINES * scenario.task.deadline_range_s()[1] / time.slot_s - 1e-9)
        measured_slots = round(time.duration_s / time.slot_s)
        return cls(time.slot_s, warm_up_slots, measured_slots, scenario.doppler_hz(), scenario.radio.tail_s)

    @property
    def slots(self) -> int:
        return self.warm_up_slots + self.measured_slots

    def end_s(self, slot: int) -> float:
        return (slot - self.warm_up_slots) * self.slot_s

    def doppler_periods(self, slot: int) -> float:
        return self.doppler_hz * self.slot_s * slot
