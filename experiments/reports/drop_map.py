"""One drop from above: who offloads, at what power, and on which subchannels."""

from dataclasses import dataclass
from typing import Any, Self

import matplotlib
import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Wedge
from matplotlib.ticker import MaxNLocator

from edgepad.experiments.reports.distributions import dbm
from edgepad.experiments.reports.page import Plot
from edgepad.experiments.reports.style import is_all_local, journal_figure, look_of
from edgepad.network.geometry.hexagons import hexagon, hexagonal_sites
from edgepad.network.geometry.sectors import standard_antennas, wedges
from edgepad.network.scenario.keys import NetworkSettings
from edgepad.support.arrays import Bools, Floats, Ints

_MOST_CELLS_IN_FULL, _DETAIL_CELLS = 150, 37
_MOST_NUMBERED_CELLS, _MOST_NUMBERED_USERS, _MOST_NUMBERED_SUBCHANNELS = 19, 50, 32
_MOST_VECTOR_SHAPES = 5000  # more are drawn as pixels, even in a PDF
_MAP_POINTS = 180  # about the width of a map
_COLOURS = "viridis"


@dataclass(frozen=True, eq=False)
class DropMap:
    algorithm: str
    site_xy_m: Floats  # [cell, 2]
    user_xy_m: Floats  # [user, 2]
    cell: Ints  # [user]
    offload: Bools
    tx_power_dbm: Floats
    grid_user: Ints  # [cell, subchannel], -1 where unused
    grid_power_dbm: Floats
    azimuth_deg: Floats | None  # [cell], of sectors

    @classmethod
    def of(cls, maps: pa.Table, row: int) -> Self:
        def array(name: str) -> Any:
            return maps[name][row].values.to_numpy(zero_copy_only=False)

        site_xy_m, user_xy_m = (np.column_stack([array(f"{x}_x_m"), array(f"{x}_y_m")]) for x in ("site", "user"))
        grid = (len(site_xy_m), -1)
        return cls(
            maps["algorithm"][row].as_py(),
            site_xy_m,
            user_xy_m,
            array("cell"),
            array("offload"),
            dbm(array("tx_power_w")),
            array("grid_user").reshape(grid),
            dbm(array("grid_power_w")).reshape(grid),
            array("azimuth_deg") if maps["azimuth_deg"][row].is_valid else None,
        )

    @property
    def shown_cells(self) -> Ints:
        """All, or in a large network those around the site that is nearest to its middle."""
        if len(self.site_xy_m) <= _MOST_CELLS_IN_FULL:
            return np.arange(len(self.site_xy_m))
        middle = np.linalg.norm(self.site_xy_m - np.median(self.site_xy_m, axis=0), axis=1).argmin()
        shown = np.linalg.norm(self.site_xy_m - self.site_xy_m[middle], axis=1).argsort()[:_DETAIL_CELLS]
        return np.flatnonzero((self.site_xy_m[:, None] == self.site_xy_m[shown]).all(axis=2).any(axis=1))  # whole sites

    @property
    def shown_users(self) -> Ints:
        return np.flatnonzero(np.isin(self.cell, self.shown_cells))

    @property
    def numbered(self) -> bool:
        cells, subchannels = self.grid_user.shape
        few = cells <= _MOST_NUMBERED_CELLS and len(self.cell) <= _MOST_NUMBERED_USERS
        return few and subchannels <= _MOST_NUMBERED_SUBCHANNELS


def in_kilometres(axes: Axes) -> None:
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(False)


def _label_places(marks: Floats, count: int) -> list[tuple[float, float]]:
    """For the first `count` of `marks` [mark, 2], an offset in points towards where there is most room."""
    angle = np.arange(8) * np.pi / 4
    offsets = 6.5 * np.column_stack([np.cos(angle), np.sin(angle)])
    taken = marks * _MAP_POINTS / max(np.ptp(marks, axis=0).max(), 1e-9)
    places = []
    for index in range(count):
        room = np.linalg.norm((taken[index] + offsets)[:, None] - taken, axis=2)
        best = offsets[(np.maximum(room, 0.1) ** -4).sum(axis=1).argmin()]
        taken = np.vstack([taken, taken[index] + best])
        places.append((best[0], best[1]))
    return places


def draw_hexagons(axes: Axes, site_km: Floats, network: NetworkSettings) -> None:
    areas = [hexagon(network.cell_radius_m / 1000, network.sectors)]
    if network.sectors > 1:
        areas = wedges(areas[0], standard_antennas(1, network.sectors).boresights())
    outlines = [site + area for site in np.unique(site_km, axis=0) for area in areas]
    axes.add_collection(PolyCollection(outlines, facecolors="none", edgecolors="0.75", linewidths=0.5))


def _draw_antennas(axes: Axes, site_km: Floats, azimuth_deg: Floats, area: float) -> None:
    """Each sector as a fan that opens the way it points."""
    for azimuth in np.unique(azimuth_deg):
        fan = MarkerStyle(Wedge((0, 0), 1, 57.5 - azimuth, 122.5 - azimuth).get_path())
        east_km, north_km = site_km[azimuth_deg == azimuth].T
        axes.scatter(east_km, north_km, area, "black", marker=fan, lw=0, zorder=2)


def _served_from_km(drop: DropMap, users: Ints, network: NetworkSettings | None) -> Floats:
    """[user, 2]: the serving site, or with wrap-around its nearest copy, which may lie beyond the edge."""
    site_xy_m = drop.site_xy_m[drop.cell[users], None]
    if network and network.wrap_around:
        _, copies_m = hexagonal_sites(network.cells, network.cell_radius_m, wrap_around=True, sectors=network.sectors)
        site_xy_m = site_xy_m + copies_m
    nearest = np.linalg.norm(site_xy_m - drop.user_xy_m[users, None], axis=2).argmin(axis=1)
    return np.asarray(site_xy_m[np.arange(len(users)), nearest] / 1000)


def _draw_map(axes: Axes, drop: DropMap, network: NetworkSettings | None, scale: ScalarMappable) -> None:
    cells, users = drop.shown_cells, drop.shown_users
    site_km, user_km = drop.site_xy_m / 1000, drop.user_xy_m / 1000
    senders, local = users[drop.offload[users]], users[~drop.offload[users]]
    area, as_pixels = float(np.clip(130 / max(len(users), 1) ** 0.5, 1, 22)), len(users) > _MOST_VECTOR_SHAPES
    if network and not network.sites:
        draw_hexagons(axes, site_km[cells], network)
    links = np.stack([user_km[senders], _served_from_km(drop, senders, network)], axis=1)
    axes.add_collection(LineCollection(list(links), colors="0.7", linewidths=0.4, rasterized=as_pixels), autolim=False)
    dots: dict[str, Any] = {"s": area, "zorder": 3, "rasterized": as_pixels}
    if drop.azimuth_deg is None:
        axes.scatter(site_km[cells, 0], site_km[cells, 1], max(1.3 * area, 11), "black", marker="^", lw=0, zorder=2)
    else:
        _draw_antennas(axes, site_km[cells], drop.azimuth_deg[cells], max(9 * area, 60))
    axes.scatter(user_km[local, 0], user_km[local, 1], marker="x", color="#D55E00", lw=0.2 * area**0.5, **dots)
    colours = scale.to_rgba(drop.tx_power_dbm[senders])
    axes.scatter(user_km[senders, 0], user_km[senders, 1], c=colours, edgecolors="0.2", lw=0.25, **dots)
    if len(cells) <= _MOST_NUMBERED_CELLS:
        marks_km = np.concatenate([site_km[cells], user_km[users]])
        numbers = [*cells, *users] if drop.numbered else list(cells)
        places = _label_places(marks_km, len(numbers))
        if drop.azimuth_deg is not None:
            places[: len(cells)] = [(11 * np.sin(a), 11 * np.cos(a)) for a in np.radians(drop.azimuth_deg[cells])]
        for index, place in enumerate(places):
            font: dict[str, Any] = {"size": 7, "weight": "bold"} if index < len(cells) else {"size": 6, "color": "0.25"}
            centred: dict[str, Any] = {"ha": "center", "va": "center_baseline", "zorder": 4, "in_layout": False}
            axes.annotate(str(numbers[index]), marks_km[index], place, textcoords="offset points", **centred, **font)
    in_kilometres(axes)
    shape, station = ("^", "Base station") if drop.azimuth_deg is None else ("v", "Sector")
    keys = [
        Line2D([], [], linestyle="none", marker=shape, color="black", markeredgewidth=0, ms=5.5, label=station),
        Line2D([], [], linestyle="none", marker="o", color="0.2", markerfacecolor="#35b779", mew=0.3, label="Offloads"),
        Line2D([], [], linestyle="none", marker="x", color="#D55E00", label="Computes locally"),
    ]
    axes.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=1)


def _draw_grid(axes: Axes, drop: DropMap, scale: ScalarMappable) -> None:
    cells = drop.shown_cells
    power_dbm = drop.grid_power_dbm[cells]
    edges = [np.arange(count + 1) - 0.5 for count in reversed(power_dbm.shape)]
    lines: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.3} if max(power_dbm.shape) <= 50 else {}
    as_pixels = power_dbm.size > _MOST_VECTOR_SHAPES
    colours = scale.cmap.with_extremes(bad="0.95")
    low, high = scale.get_clim()
    axes.pcolormesh(*edges, power_dbm, cmap=colours, vmin=low, vmax=high, rasterized=as_pixels, **lines)
    for cell, subchannel in np.argwhere(drop.grid_user >= 0) if drop.numbered else ():
        ink = "black" if power_dbm[cell, subchannel] > low + 0.55 * (high - low) else "white"
        user = str(drop.grid_user[cell, subchannel])
        axes.text(subchannel, cell, user, ha="center", va="center", size=6, color=ink, in_layout=False)
    step = -(-len(cells) // _MOST_NUMBERED_CELLS)
    axes.set_yticks(range(0, len(cells), step), map(str, cells[::step]))
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.set(xlabel="Subchannel", ylabel="Cell", ylim=(len(cells) - 0.5, -0.5), title=look_of(drop.algorithm).label)
    axes.grid(False)
    axes.spines[:].set_visible(False)


def _overview(drop: DropMap) -> Figure:
    """A whole large network, in patches of some 40 users."""
    with journal_figure(height_in=2.9) as (figure, (axes,)):
        user_km, across = drop.user_xy_m / 1000, int(np.clip((len(drop.cell) / 40) ** 0.5, 4, 40))
        (west, south), side = user_km.min(axis=0), max(np.ptp(user_km, axis=0).max(), 1e-3)
        extent = (west, west + side, south, south + side)
        patches = axes.hexbin(
            user_km[:, 0],
            user_km[:, 1],
            100.0 * drop.offload,
            gridsize=across,
            extent=extent,
            cmap="cividis",
            linewidths=0.1,
        )
        patches.set_clim(min(patches.get_clim()[0], 90), 100)
        shown_km = drop.site_xy_m[drop.shown_cells] / 1000
        (left, bottom), (right, top) = shown_km.min(axis=0), shown_km.max(axis=0)
        axes.plot([left, right, right, left, left], [bottom, bottom, top, top, bottom], color="white")
        figure.colorbar(patches, label="Users who offload (%)", aspect=30)
        axes.set_title(look_of(drop.algorithm).label)
        in_kilometres(axes)
    return figure


def _power_scale(drops: list[DropMap]) -> ScalarMappable:
    """One for all the algorithms, so that their maps compare. The faintest 2% share its lowest colour."""
    shown = [(drop.grid_power_dbm[drop.shown_cells].ravel(), drop.tx_power_dbm[drop.shown_users]) for drop in drops]
    levels = np.concatenate([values for pair in shown for values in pair])
    low, high = np.nanquantile(levels, [0.02, 1]) if np.isfinite(levels).any() else (0, 0)
    return ScalarMappable(Normalize(min(low, high - 10), high), matplotlib.colormaps[_COLOURS])


def map_plots(maps: pa.Table, order: list[str], network: NetworkSettings | None) -> list[Plot]:
    """`maps` holds one point's rows of that table. A user's own drops have no `network`."""
    stored = maps["algorithm"].to_pylist()
    drops = [DropMap.of(maps, stored.index(name)) for name in order if name in stored]
    drops = [drop for drop in drops if not is_all_local(drop.algorithm)] or drops
    scale, overviews, plots = _power_scale(drops), [], []
    for drop in drops:
        with journal_figure(1, 2, wide=True, height_in=3.3) as (figure, (left, right)):
            _draw_map(left, drop, network, scale)
            _draw_grid(right, drop, scale)
            figure.colorbar(scale, ax=right, label="Transmit power (dBm)", extend="min", aspect=30)
        caption = f"{drop.algorithm}: {drop.offload.sum():,} of {len(drop.offload):,} users offload."
        if len(drop.shown_cells) < len(drop.site_xy_m):
            whole = f"{caption} The box marks the cells that are shown in detail."
            overviews.append(Plot(f"network-{drop.algorithm}", _overview(drop), whole))
            caption = f"{drop.algorithm}, in the middle {len(drop.shown_cells)} of {len(drop.site_xy_m):,} cells."
        caption += " Left, each user's transmit power. Right, that on each subchannel"
        caption += ", with its user's number; grey is unused." if drop.numbered else "; grey is unused."
        plots.append(Plot(f"map-{drop.algorithm}", figure, caption))
    return overviews + plots
