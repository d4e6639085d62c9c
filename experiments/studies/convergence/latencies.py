"""Time to decide, from the link latencies that a user gives."""

from pathlib import Path
from typing import Self

import numpy as np

from edgepad.experiments.storage.stamped import Stamped
from edgepad.experiments.studies.convergence.cases import Case
from edgepad.support.arrays import Floats
from edgepad.support.errors import InputError

_MAX_MS = 1e6


class Latencies(Stamped):
    """One way, on each link. They are kept beside a campaign, whose numbers they do not change."""

    file_name = "latencies.json"

    access_ms: float
    backhaul_ms: float

    @classmethod
    def given(cls, access_ms: float | None, backhaul_ms: float | None) -> Self | None:
        if access_ms is None and backhaul_ms is None:
            return None
        for flag, value in (("--access-latency-ms", access_ms), ("--backhaul-latency-ms", backhaul_ms)):
            if value is None:
                raise InputError(f"{flag} is missing: time to decide needs both links' latencies. Give it, even as 0.")
            if not 0 <= value <= _MAX_MS:
                raise InputError(f"{flag} {value:g} is not allowed: give milliseconds from 0 to {_MAX_MS:,.0f}.")
        return cls.model_validate({"access_ms": access_ms, "backhaul_ms": backhaul_ms})

    @classmethod
    def kept_in(cls, folder: Path) -> Self | None:
        return cls.read(folder) if cls.is_in(folder) else None

    def _step_ms(self, case: Case, *, uses_x2: bool) -> float:
        """A report and a notice. Or, for stations that measure, an order, its signal on the air, and any message."""
        return 2 * self.access_ms + self.backhaul_ms * uses_x2 if case.measures else 2 * self.backhaul_ms

    def round_ms(self, case: Case) -> float:
        """With an offer and a request, if the users decide."""
        return self._step_ms(case, uses_x2=case.uses_x2) + 2 * self.access_ms * case.asks_users

    def decision_ms(self, case: Case) -> Floats:
        """[drop]: the users' hello, the rounds, the settling rounds, and the final order."""
        settling_ms = case.settling_rounds * self._step_ms(case, uses_x2=case.settling_bytes > 0)
        return np.asarray(2 * self.access_ms + case.rounds * self.round_ms(case) + settling_ms)
