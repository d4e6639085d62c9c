"""The rows of a site or user file that a network does without, and how many may be."""

import re
from dataclasses import dataclass, field

import numpy as np

from edgepad.support.arrays import Ints

FEW = "a tenth of the rows, or up to three if they are under a third"
_SHOWN = 10


def are_few(count: int, rows: int) -> bool:
    return 10 * count <= rows or (count <= 3 and 3 * count < rows)


def as_ranges(numbers: Ints) -> str:
    """Such as "4, 7-9". The numbers are in order."""
    numbers = np.unique(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) else []
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


@dataclass(frozen=True)
class LeftOut:
    """Of one file, as a manifest stores it. Rows that a setting excludes are not counted here."""

    key: str  # network.sites or network.users
    file: str = field(compare=False)  # without its folder; a campaign goes on if it is renamed
    rows: int  # that were considered
    counted_in: str  # line, row, feature and so on
    without_position: int
    without_position_at: str  # all their numbers, as ranges
    far: int
    far_at: str
    doubts: tuple[str, ...]  # what else the user should know about how the file was read
    tilted: int = 0  # rows whose tilt was taken. Earlier releases took none, so their folders hold another network

    def notes(self) -> list[str]:
        far_from = "every site" if self.key == "network.users" else "all the rest"
        kinds = {"without a position": (self.without_position, self.without_position_at)}
        kinds[f"far from {far_from}"] = (self.far, self.far_at)
        parts = []
        for cause, (count, at) in kinds.items():
            if count:
                first = re.sub(rf"^((?:[^,]+, ){{{_SHOWN}}}).*", r"\1...", at)
                parts.append(f"{count:,} {cause} ({self.counted_in}{'s' * (count > 1)} {first})")
        summary = f"left out {self.without_position + self.far:,} of {self.rows:,} rows: {' and '.join(parts)}."
        return [f"{self.file} ({self.key}): {text}" for text in (*[summary] * bool(parts), *self.doubts)]
