"""A traced campaign, gathered by point and algorithm. Parts are read one at a time, as traces can be large."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from edgepad.actors.messages import LINKS
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.storage.parts import groups, parts, read_part
from edgepad.network.scenario.keys import Scenario
from edgepad.support.arrays import Bools, Floats, Ints

OUTCOMES = ("converged", "stalled", "cycling", "out-of-rounds")
PERCENTILES = (10, 50, 90)
_BY_DROP = ("rounds", "settling_rounds", "short_before_settling", "total_power_w", "feasible", "outcome")
_AS_MEANS = ("settling_bytes", "short_share", "missed_share")
_BYTES = [f"{link}_bytes" for link in LINKS]

Key = tuple[int, str]


@dataclass(frozen=True, eq=False)
class Case:
    """One algorithm at one point, over the drops that did not fail. Arrays are [drop], unless marked."""

    point: int
    values: dict[str, Any]  # of the swept keys
    scenario: Scenario  # with the algorithm's own settings
    algorithm: str
    rounds: Ints
    settling_rounds: Ints
    short_before_settling: Ints
    total_power_w: Floats
    feasible: Bools
    outcome: Ints  # an index into OUTCOMES
    link_bytes: Floats  # [link], in the loop. With the next three, a mean over drops; NaN if they were not stored
    settling_bytes: float
    short_share: float
    missed_share: float

    @property
    def total_rounds(self) -> Ints:
        return self.rounds + self.settling_rounds

    @property
    def converged(self) -> Bools:
        return np.asarray(self.outcome == 0)

    @property
    def outcome_shares(self) -> Floats:
        return np.bincount(self.outcome, minlength=len(OUTCOMES)) / len(self.outcome)

    @property
    def asks_users(self) -> bool:
        return bool(self.link_bytes[LINKS.index("station_to_user")])

    @property
    def measures(self) -> bool:
        """Its stations take their interference from the air."""
        return not self.link_bytes[LINKS.index("station_to_coordinator")]

    @property
    def uses_x2(self) -> bool:
        return bool(self.link_bytes[LINKS.index("station_to_station")])

    @property
    def round_trip(self) -> int:
        """Rounds for a message and its answer to cross a delayed link."""
        links = self.scenario.links
        on_backhaul = links.impaired != "access" and (self.uses_x2 or not self.measures)
        return 1 + 2 * links.delay_rounds * (self.asks_users or on_backhaul)

    @property
    def deadline_ms(self) -> float:
        """The mean deadline, of the most urgent class if there are several. NaN for a user's own drops."""
        if self.scenario.instances:
            return np.nan
        return 1000 * min(deadline_s for share, _, deadline_s in self.scenario.task.mix() if share)


def mean_if_stored(column: pa.ChunkedArray) -> float:
    return float(column.drop_null().to_numpy().mean()) if column.null_count < len(column) else np.nan


def _groups(folder: Path, table: str, columns: Sequence[str]) -> Iterator[tuple[Key, pa.Table]]:
    for path in parts(folder, table):
        rows = read_part(path, ["point", "algorithm", *columns])
        for point, algorithm, members in groups(rows):
            yield (point, algorithm), rows.select(columns).take(members)


def read_cases(folder: Path) -> list[Case]:
    """By swept values, then in the order of algorithms. Central algorithms have no traces, and are left out."""
    stored, totals = defaultdict[Key, list[pa.Table]](list), defaultdict[Key, Any](int)
    for key, rows in _groups(folder, "results", (*_BY_DROP, *_AS_MEANS)):
        if (finished := rows.filter(rows["rounds"].is_valid())).num_rows:
            stored[key].append(finished)
    for key, rows in _groups(folder, "traces", ["round", *_BYTES]):
        drops = (rows["round"].to_numpy() == 1).sum()
        totals[key] += np.array([drops, *(rows[name].drop_null().to_numpy().sum() for name in _BYTES)])
    manifest, cases = Manifest.read(folder), []
    for point, swept in enumerate(manifest.points):
        for algorithm in manifest.algorithms:
            if (key := (point, algorithm)) in stored and key in totals:
                rows = pa.concat_tables(stored[key])
                columns = {name: rows[name].to_numpy() for name in _BY_DROP}
                columns["outcome"] = (columns["outcome"][:, None] == np.array(OUTCOMES)).argmax(axis=1)
                columns |= {name: mean_if_stored(rows[name]) for name in _AS_MEANS}
                link_bytes = totals[key][1:] / totals[key][0]
                scenario = manifest.scenario_at(point, algorithm)
                cases.append(Case(point, swept.values, scenario, algorithm, link_bytes=link_bytes, **columns))
    return sorted(cases, key=lambda case: list(case.values.values()))


def percentiles_by_round(rounds: Ints, residual: Floats) -> Floats:
    """[percentile, round] from trace rows. A drop that has stopped is at rest, and counts with a residual of zero.

    Left out, it would make the late rounds show the slowest drops alone.
    """
    order = np.argsort(rounds, kind="stable")
    running = np.split(residual[order], np.cumsum(np.bincount(rounds)[1:-1]))
    drops = len(running[0])
    padded = (np.pad(values, (0, drops - len(values))) for values in running)
    return np.array([np.percentile(values, PERCENTILES, method="inverted_cdf") for values in padded]).T


def trailing_maximum(rounds: Ints, residual: Floats, window: int) -> Floats:
    """The largest residual of each drop's last `window` rounds. A drop's rows are together, in order."""
    largest = residual.copy()
    for back in range(1, min(window, rounds.max())):
        np.maximum(largest[back:], residual[:-back], out=largest[back:], where=rounds[back:] > back)
    return largest


def read_residuals(folder: Path, cases: Sequence[Case]) -> dict[Key, Floats]:
    """`percentiles_by_round` for each case, over round trips: between them, a delayed loop stands still."""
    windows = {(case.point, case.algorithm): case.round_trip for case in cases}
    pieces = defaultdict[Key, list[tuple[Ints, Floats]]](list)
    for key, rows in _groups(folder, "traces", ["round", "residual"]):
        if key in windows:
            rounds = rows["round"].to_numpy()
            pieces[key].append((rounds, trailing_maximum(rounds, rows["residual"].to_numpy(), windows[key])))
    return {key: percentiles_by_round(*map(np.concatenate, zip(*found, strict=True))) for key, found in pieces.items()}


def _mean_by_round(rounds: Ints, share: Floats) -> Floats:
    """A drop's rows are together, in order. One that has stopped keeps its last share."""
    gained = np.where(rounds == 1, share, np.diff(share, prepend=0))
    return np.asarray(np.cumsum(np.bincount(rounds - 1, gained)) / np.count_nonzero(rounds == 1))


def read_resting_shares(folder: Path, cases: Sequence[Case]) -> dict[Key, Floats]:
    """[round]: the mean share of cells at rest, for the cases that stored it."""
    wanted, pieces = {(case.point, case.algorithm) for case in cases}, defaultdict[Key, list[tuple[Ints, Floats]]](list)
    for key, rows in _groups(folder, "traces", ["round", "resting_share"]):
        if key in wanted and len(rows := rows.drop_null()):
            pieces[key].append((rows["round"].to_numpy(), rows["resting_share"].to_numpy()))
    return {key: _mean_by_round(*map(np.concatenate, zip(*found, strict=True))) for key, found in pieces.items()}
