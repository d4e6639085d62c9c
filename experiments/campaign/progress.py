"""Progress on standard error: a live bar on a terminal, plain lines when piped, or nothing."""

import sys
import time
import warnings
from collections import deque
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

_LINE_EVERY_S = (5.0, 60.0)  # at first, and in a long run
_SPEED_WINDOW_S = 120.0


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


class Progress:
    def __init__(self, *, shown: bool) -> None:
        self._shown, self._bar = shown, None
        self._started_s = time.monotonic()
        self._next_line_s = 0.0
        self._history: deque[tuple[float, int]] = deque()  # when each count of rows was reached
        if shown and sys.stderr.isatty():
            self._bar = Bar(BarColumn(), TextColumn("{task.description}"), console=Console(stderr=True), transient=True)
            self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def note(self, text: str) -> None:
        """Something that the user should know. Without a display it becomes a warning."""
        if self._bar:
            self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
        elif self._shown:
            print(text, file=sys.stderr, flush=True)
        else:
            warnings.warn(text, stacklevel=2)

    def update(self, done: int, total: int) -> None:
        if not self._shown:
            return
        now_s, history = time.monotonic(), self._history
        if not history or done > history[-1][1]:
            history.append((now_s, done))
        while len(history) > 2 and history[1][0] < now_s - _SPEED_WINDOW_S:
            history.popleft()
        (first_s, first), (last_s, last) = history[0], history[-1]
        left = f"{duration((total - done) * (last_s - first_s) / (last - first))} left" if last > first else "starting"
        text = f"{done:,} of {total:,} rows ({done / total:.0%}), {duration(now_s - self._started_s)} elapsed, {left}"
        if self._bar:
            self._bar.update(self._task, completed=done, total=total, description=text)
        elif now_s >= self._next_line_s or done == total:
            print(text, file=sys.stderr, flush=True)
            self._next_line_s = now_s + _LINE_EVERY_S[now_s > self._started_s + 120]
