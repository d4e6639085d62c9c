"""One look for every figure: sized for a journal, with the same colour and marker for an algorithm throughout."""

import io
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from edgepad.algorithms.catalogue import record_of
from edgepad.algorithms.record import Look, Standing
from edgepad.algorithms.settings import SCENARIO_KEYS
from edgepad.network.scenario.sweeps import is_argument
from edgepad.support import phases

COLUMN_IN, PAGE_IN = 3.5, 7.16  # IEEE's widths of one column and of two
_MOST_MARKERS = 12  # on one curve
_LONGEST_LABEL, _LONGEST_WITH_SETTINGS = 32, 48
_RC: dict[str, Any] = {
    "text.parse_math": False,  # a name such as $x^$ is text
    "font.family": ["STIXGeneral", "DejaVu Serif", "DejaVu Sans"],  # all three come with Matplotlib
    "font.size": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "figure.labelsize": 9,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.handlelength": 2.4,
    "legend.borderaxespad": 0.1,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "savefig.dpi": 300,
}


_OTHER_COLOURS = ("#882255", "#999933", "#44AA99", "#AA4499", "#661100", "#117733", "#CC6677")
_OTHER_MARKERS = "<>phXd"
_OTHER_DASHES = ("-", "--", "-.", ":")

_SPARE_MARKERS = "o^sDvP*+1234H8"
_chosen_looks: ContextVar[Mapping[str, Look]] = ContextVar("looks")

_KEY_LABELS = {
    "time.tasks_per_s": "Tasks a second for each user",
    "network.cells": "Cells",
    "network.users_per_cell": "Users per cell",
    "network.subchannels": "Subchannels",
    "radio.bandwidth_hz": "Subchannel bandwidth (Hz)",
    "radio.max_tx_power_dbm": "Transmit power limit (dBm)",
    "propagation.exponent": "Path-loss exponent",
    "propagation.loss_at_1km_db": "Path loss at 1 km (dB)",
    "task.bits": "Task size (bits)",
    "task.spread": "Spread of tasks",
    "local.exponent": "Exponent of local power",
    "local.coefficient": "Coefficient of local power",
    "local.power_w": "Local power at the mean task (W)",
    "server.rate_bps": "Server rate (bit/s)",
    "server.processing_bps": "Processing rate (bit/s)",
    "solver.max_rounds": "Round limit",
    "solver.jpad_step": "J-PAD step",
    "solver.bound_effort": "Effort of the bound",
    "links.loss": "Message loss probability",
    "links.delay_rounds": "Message delay (rounds)",
    "links.noise_db": "Measurement noise (dB)",
    "links.impaired": "Impaired links",
    "time.speed_kmh": "Speed (km/h)",
    "time.guard": "Guard (share of the deadline)",
    "propagation.carrier_hz": "Carrier (Hz)",
}
_UNITS = {
    "dbm_per_hz": "dBm/Hz",
    "db": "dB",
    "bps": "bit/s",
    "hz": "Hz",
    "j": "J",
    "m": "m",
    "s": "s",
    "w": "W",
    "rounds": "rounds",
    "bits": "bits",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def shortened(text: str) -> str:
    """Users' text, on one line that leaves room for the axes."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"


def _short_name(algorithm: str) -> str:
    """No two are alike, or a legend would show one entry for both. Settings keep their values for longest."""
    if shortened(algorithm) == algorithm:
        return algorithm
    compact = re.sub(rf"(?<=[( ])({'|'.join(SCENARIO_KEYS)})=", lambda key: f"{key[1][:4]}=", algorithm)
    if compact != algorithm and len(compact) <= _LONGEST_WITH_SETTINGS and compact.isprintable():
        return compact
    return f"{shortened(algorithm)} #{zlib.crc32(algorithm.encode(errors='replace')) % 16**3:03x}"


def _own_look(algorithm: str) -> Look:
    """A user's policy, or an algorithm with settings of its own, gets a look that depends on its name alone."""
    if (record := record_of(algorithm)).look and record.name == algorithm:
        return record.look
    rest, colour = divmod(zlib.crc32(algorithm.encode(errors="replace")), len(_OTHER_COLOURS))
    rest, marker = divmod(rest, len(_OTHER_MARKERS))
    dashes = _OTHER_DASHES[rest % len(_OTHER_DASHES)]
    return Look(_as_label(_short_name(algorithm)), _OTHER_COLOURS[colour], _OTHER_MARKERS[marker], dashes)


def _as_label(text: str) -> str:
    return " " * text.startswith("_") + text  # legends skip a label that starts with _


def look_of(algorithm: str) -> Look:
    return _chosen_looks.get({}).get(algorithm) or _own_look(algorithm)


@contextmanager
def told_apart(algorithms: Sequence[str], labels: Mapping[str, str] | None = None) -> Iterator[None]:
    """Within this block they have these `labels`, and differ in marker, so that they read in grey.

    Built-in algorithms keep their looks. Another keeps each part of its own unless that is taken and one is free.
    """
    looks: dict[str, Look] = {}
    for name in sorted(algorithms, key=lambda name: _own_look(name) is not record_of(name).look):
        look = _own_look(name)
        choices = {"colour": _OTHER_COLOURS, "marker": _OTHER_MARKERS + _SPARE_MARKERS, "dashes": _OTHER_DASHES}
        for part, others in () if look is record_of(name).look else choices.items():
            taken, own = {getattr(other, part) for other in looks.values()}, getattr(look, part)
            look = look._replace(**{part: next((each for each in (own, *others) if each not in taken), own)})
        looks[name] = look._replace(label=_as_label(labels[name])) if labels and name in labels else look
    token = _chosen_looks.set(looks)
    try:
        yield
    finally:
        _chosen_looks.reset(token)


def is_all_local(algorithm: str) -> bool:
    """Its saving is 0% and its local share 100% by definition, so figures leave it out where it would stretch them."""
    return record_of(algorithm).standing is Standing.ALL_LOCAL


def line_style(algorithm: str) -> dict[str, Any]:
    """Keywords for `Axes.plot` and `Axes.errorbar`."""
    label, colour, marker, dashes, _ = look_of(algorithm)
    return {"label": label, "color": colour, "marker": marker, "linestyle": dashes, "markerfacecolor": "none"}


def key_label(key: str) -> str:
    """An axis label for a scenario key, with its unit: task.deadline_s is "Deadline (s)"."""
    if key in _KEY_LABELS:
        return _KEY_LABELS[key]
    *path, name = key.split(".")
    suffix = next((suffix for suffix in _UNITS if name.endswith(f"_{suffix}")), None)
    words = (name.removesuffix(f"_{suffix}") if suffix else name).replace("_", " ").capitalize()
    owner = ".".join(path if is_argument(key) else path[2:])  # an algorithm, or a class of tasks
    return words + (f" of {shortened(owner)}" if owner else "") + (f" ({_UNITS[suffix]})" if suffix else "")


def curve(axes: Axes, algorithm: str, x: ArrayLike, mean: ArrayLike, reach: ArrayLike, **changes: Any) -> None:
    """Means with their interval band, which has the `reach` [x], or [2, x] below and above them.

    None and NaN leave a gap. `changes` override `line_style`.
    """
    x, mean = np.asarray(x, float), np.asarray(mean, float)
    below, above = np.broadcast_to(np.asarray(reach, float), (2, len(x)))
    known = np.flatnonzero(np.isfinite(mean))
    marked = known[:: max(1, math.ceil(len(known) / _MOST_MARKERS))].tolist()
    # Where curves coincide, the first lies on top, and the markers nest.
    layers = {"zorder": 2 + 1 / (2 + len(axes.lines)), "markersize": look_of(algorithm).marker_size}
    style: dict[str, Any] = {**line_style(algorithm), **layers, "markevery": marked, **changes}
    axes.fill_between(x, mean - below, mean + above, color=style["color"], alpha=0.18, linewidth=0)
    axes.plot(x, mean, **style)


def legend_above(figure: Figure) -> None:
    """One legend for all panels, where it hides no data."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        entry_in = 0.42 + 0.049 * max(map(len, entries))
        rows = math.ceil(len(entries) / max(1, int(figure.get_figwidth() / entry_in)))
        figure.set_figheight(figure.get_figheight() + 0.17 * rows)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=math.ceil(len(entries) / rows))


def _plain_number(x: float, _position: float) -> str:
    if x == 0 or 1e-3 <= abs(x) < 1e5:
        return f"{x:g}"
    digits, exponent = f"{x:e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def _label_logarithmic(axis: Axis) -> None:
    """Matplotlib's own labels need mathtext, and are too few on an axis of two decades."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high < 5 * low:  # it may hold just one of 1, 2 and 5
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif axis.get_scale() == "log" and high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(_plain_number)
    axis.set_minor_formatter(NullFormatter())


@contextmanager
def journal_style() -> Iterator[None]:
    """Matplotlib reads its settings both when a figure is made and when it is saved. The caller's come back after."""
    phases.announce("drawing figures")
    with matplotlib.style.context(["default", _RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the page's tables still show the name
        yield


class _JournalFigure(Figure):
    """It keeps the style when its owner saves it, and shows in a notebook that has not loaded pyplot."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with journal_style():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", dpi=150)
        return png.getvalue()


@contextmanager
def journal_figure(
    rows: int = 1, columns: int = 1, *, wide: bool = False, height_in: float | None = None, **subplots: Any
) -> Iterator[tuple[Figure, Sequence[Axes]]]:
    """A figure one column wide, or with `wide` two, and its panels row by row. Draw inside the block."""
    with journal_style():
        size_in = (PAGE_IN if wide else COLUMN_IN, height_in or 0.6 + 1.7 * rows)
        figure = _JournalFigure(figsize=size_in, layout="constrained")
        yield figure, list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
                _label_logarithmic(axis)
        figure.align_ylabels()
