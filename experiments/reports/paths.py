"""One episode's paths and handovers, on the map."""

import numpy as np

from edgepad.experiments.reports.drop_map import draw_hexagons, in_kilometres
from edgepad.experiments.reports.page import Plot
from edgepad.experiments.reports.style import journal_figure, legend_above
from edgepad.experiments.reports.tables import Row
from edgepad.network.scenario.keys import NetworkSettings

_MOST_SITES = 400  # beyond them, only those around the paths


def path_plot(timeline: Row, network: NetworkSettings) -> Plot:
    """From a row of the table of timelines."""
    site_km, path_km, handover_km = (
        np.column_stack([timeline[f"{kind}_x_m"], timeline[f"{kind}_y_m"]]) / 1000
        for kind in ("site", "path", "handover")
    )
    if len(site_km) > _MOST_SITES:
        site_km = site_km[np.linalg.norm(site_km - path_km.mean(axis=0), axis=1).argsort()[:_MOST_SITES]]
    first = np.diff(timeline["path_user"], prepend=-1) != 0
    steps_km = np.linalg.norm(np.diff(path_km, axis=0, prepend=path_km[:1]), axis=1)
    wraps = network.wrap_around & (steps_km > network.cell_radius_m / 1000)
    lines_km = np.insert(path_km, np.flatnonzero(first | wraps), np.nan, axis=0)
    with journal_figure(height_in=3.5) as (figure, (axes,)):
        if not network.sites:
            draw_hexagons(axes, site_km, network)
        axes.plot(*lines_km.T, color="#0072B2", linewidth=0.7)
        axes.plot(*path_km[first].T, "o", color="#0072B2", ms=2, label="Start of a path")
        axes.plot(*site_km.T, "^", color="black", ms=4, mew=0, label="Site")
        axes.plot(*handover_km.T, "o", color="#D55E00", mfc="none", ms=4.5, mew=0.8, label="Handover")
        in_kilometres(axes)
        legend_above(figure)
    users = f"{first.sum():,} user{'s' * int(first.sum() != 1)}"
    return Plot("paths", figure, f"The paths of {users} after the warm-up. All algorithms meet the same handovers.")
