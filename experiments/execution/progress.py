"""Progress on standard error: a live bar on a terminal, plain lines when piped, or nothing."""

import re
import sys
import time
import warnings
from collections import deque
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from edgepad.support import phases

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_LINE_EVERY_S = (5.0, 60.0)  # at first, and in a long run
_SPEED_WINDOW_S = 120.0
_LEAST_EVIDENCE_S = 2.0
_DAY_S = 86_400


def duration(seconds: float) -> str:
    if seconds >= 2 * _DAY_S:
        return f"{seconds / _DAY_S:,.1f} days"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


def _live_bar() -> "Bar":
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    columns = TimeElapsedColumn(), BarColumn(20), TextColumn("{task.description}", markup=False)
    return Bar(*columns, console=Console(stderr=True), transient=True)


class Progress:
    """While it is open it shows the phases that are announced. A command that prints meanwhile must not be `live`."""

    def __init__(self, *, shown: bool, live: bool = True) -> None:
        self._shown, self._open = shown, ExitStack()
        self._bar = _live_bar() if shown and live and sys.stderr.isatty() else None
        self._started_s = time.monotonic()
        self._phase, self._line, self._next_line_s = "", "", 0.0
        self._history: deque[tuple[float, float]] = deque()  # when each count of rows was reached
        self._next_step_s = self._started_s + _LEAST_EVIDENCE_S

    def __enter__(self) -> Self:
        self._open.enter_context(phases.listening(self._begin, alone=True))
        self._open.enter_context(phases.following(self._follow))
        if self._bar:
            self._open.enter_context(self._bar).add_task("planning", total=None)
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def note(self, text: str) -> None:
        """Something that the user should know. Without a display it becomes a warning."""
        if self._bar:
            self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
        elif self._shown:
            print(text, file=sys.stderr, flush=True)
        else:
            warnings.warn(text, stacklevel=2)

    def update(
        self, done: int, total: int, *, may_grow: bool = False, under_way: float = 0, step: phases.Step | None = None
    ) -> None:
        """Rows are being solved. Their `total` may grow under a precision target. `under_way` counts parts of rows."""
        if self._shown:
            text = f"{phases.SOLVING}: {done:,} of {total:,} rows ({done / total:.0%})" + f", {step}" * bool(step)
            if left_s := self._time_left_s(done + under_way, total):
                text += f", {'at least ' * may_grow}{duration(left_s)} left"
            self._show(phases.SOLVING, text, done + under_way, total)

    def _follow(self, step: phases.Step) -> None:
        """Of a single drop, outside a campaign."""
        if self._shown and (now_s := time.monotonic()) > self._next_step_s:
            self._next_step_s, left_s = now_s + 1, step.last and self._time_left_s(step.share, 1)
            text = f"{phases.SOLVING}: {step}" + (f", {duration(left_s)} left" if left_s else "")
            self._show(phases.SOLVING, text, step.share, 1)

    def _time_left_s(self, done: float, total: int) -> float | None:
        """From the speed since the first rows came, as the time until then includes loading."""
        now_s, history = time.monotonic(), self._history
        if history and done < history[-1][1]:  # work was given up, or lost
            history.clear()
        if not history or done > history[-1][1]:
            history.append((now_s, done))
        while len(history) > 3 and history[2][0] < now_s - _SPEED_WINDOW_S:
            history.popleft()
        if len(history) < 3 or history[-1][0] < history[1][0] + _LEAST_EVIDENCE_S:
            return None
        (first_s, first), (last_s, last) = history[1], history[-1]
        return (total - done) * (last_s - first_s) / (last - first)

    def _begin(self, text: str) -> None:
        if text == self._phase:
            return
        self._history.clear()
        if count := re.fullmatch(r"(.*) ([\d,]+) of ([\d,]+)", text):
            self._show(count[1], text, *(int(number.replace(",", "")) for number in count.groups()[1:]))
        else:
            self._show(text, text, 0, None)

    def _show(self, phase: str, text: str, done: float, total: int | None) -> None:
        now_s, new, self._phase = time.monotonic(), phase != self._phase, phase
        line = f"{duration(now_s - self._started_s)} {text}"
        if self._bar:
            self._bar.tasks[0].total, self._bar.tasks[0].finished_time = total, None  # `update` undoes neither
            self._bar.update(self._bar.task_ids[0], completed=done, description=text)
            if new:  # the bar is wiped at the end, and these lines stay
                self.note(f"{duration(now_s - self._started_s)} {phase}")
        elif self._shown and (new or now_s >= self._next_line_s or (done == total and text != self._line)):
            print(line, file=sys.stderr, flush=True)
            self._line, self._next_line_s = text, now_s + _LINE_EVERY_S[now_s > self._started_s + 120]
