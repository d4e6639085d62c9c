"""Whether a run that began in the driver's own process is long enough to repay starting Ray."""

REPAYS_RAY_S = 12.0  # Ray and its workers take about half that to start, and a second core saves half
_LEAST_EVIDENCE_S = 1.0
_LOADING_S = 2.0  # the most that imports add to the first job


class Trial:
    def __init__(self) -> None:
        self._spent_s, self._rows, self._allowance_s = 0.0, 0, _LOADING_S

    def is_over(self, seconds: float, rows: int, missing_rows: int) -> bool:
        """After a job of `rows` that took `seconds`."""
        if seconds > self._allowance_s:
            self._spent_s, self._rows = self._spent_s + seconds - self._allowance_s, self._rows + rows
        self._allowance_s = 0.0
        return self._spent_s > _LEAST_EVIDENCE_S and self._spent_s * (1 + missing_rows / self._rows) > REPAYS_RAY_S
