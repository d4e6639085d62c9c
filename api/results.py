"""A campaign's results as users hold them: the stored tables, and their text, frames and figures."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from edgepad.experiments.reports.tables import brief_tables, state_of
from edgepad.experiments.storage import results as storage
from edgepad.support.errors import InputError, spelt, suggest
from edgepad.support.overview import Overview, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(storage.Results, Shown):
    """A campaign's results, from its folder. Tables are Arrow tables. Print it for the means."""

    def to_pandas(self, table: str = "results") -> Any:
        """A pandas DataFrame of "results" (a row for each drop), "summary", "differences", "traces" or "users"."""
        readers: dict[str, Callable[[], pa.Table]] = {
            "results": self.table,
            "summary": self.summary,
            "differences": self.differences,
            "traces": self.traces,
            "users": self.users,
        }
        if (name := spelt(table, readers)) not in readers:
            raise InputError(f"There is no table {table!r}. {suggest(str(table), readers)}")
        return readers[name]().to_pandas()

    def plot(self, column: str = "total_power_w") -> "Figure":
        """A journal figure of the means against the sweep, or side by side, with their 95% intervals.

        `column` is "total_power_w", "saving", "local_share", "missed_share" or "certified_gap". Its `savefig` saves it.
        """
        from edgepad.experiments.reports.curves import figure_of_means

        summary = self.summary().to_pylist()
        return figure_of_means(summary, [point.values for point in self._manifest.points], column)

    def _overview(self) -> Overview:
        state = state_of(self)  # first, as it reads the rows and then the manifest that knows them all
        where = "in memory" if self._held else f"in {self.folder}"
        headline = f"Results of {self._manifest.scenario.name}, seed {self._manifest.seed}, {where}: {state}."
        notes = [self._manifest.mixed_code_note] if self._manifest.mixed_code_note else []
        return Overview(" ".join([headline, *notes]), brief_tables(self))
