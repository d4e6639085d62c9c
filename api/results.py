"""A campaign's results as users hold them: the stored tables, and their text, frames and figures."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from edgepad.experiments.reports.columns import Labels
from edgepad.experiments.reports.tables import brief_tables, state_of
from edgepad.experiments.storage import results as storage
from edgepad.support.errors import InputError, spelt, suggest
from edgepad.support.overview import Overview, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None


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

    def plot(self, column: str = "total_power_w", *, labels: Labels = None, algorithms: Names = None) -> "Figure":
        """A journal figure of a numeric column's means against the sweep, or side by side, with 95% intervals.

        `algorithms` chooses and orders them. `labels` names them, by a dict or a list. The figure's `savefig` saves it.
        """
        from edgepad.experiments.reports.paper_figures import figure_of_means

        return figure_of_means(self, column, algorithms, labels)

    def plot_cdf(
        self,
        column: str = "total_power_w",
        *,
        labels: Labels = None,
        algorithms: Names = None,
        point: int | None = None,
    ) -> "Figure":
        """As `plot`, but the distribution over the drops or the users. Each point has a panel, or `point` alone."""
        from edgepad.experiments.reports.paper_figures import figure_of_distribution

        return figure_of_distribution(self, column, algorithms, labels, point)

    def to_latex(self, columns: Names = None, *, labels: Labels = None, algorithms: Names = None) -> str:
        """A booktabs table of means with 95% intervals: by default of power, your metrics, bytes and any misses."""
        from edgepad.experiments.reports.latex import latex_table

        return latex_table(self, columns, algorithms, labels)

    def _overview(self) -> Overview:
        state = state_of(self)  # first, as it reads the rows and then the manifest that knows them all
        where = "in memory" if self._held else f"in {self.folder}"
        headline = f"Results of {self._manifest.scenario.name}, seed {self._manifest.seed}, {where}: {state}."
        notes = [self._manifest.mixed_code_note] if self._manifest.mixed_code_note else []
        return Overview(" ".join([headline, *notes]), brief_tables(self))
