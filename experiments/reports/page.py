"""Sections of text, tables and figures as one HTML page that needs no other file. All text is escaped."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from edgepad.experiments.reports.style import COLUMN_IN
from edgepad.support.atomic import replacing
from edgepad.support.overview import TextTable

PAGE_NAME, FIGURES_FOLDER = "report.html", "figures"
_LINKED_FIGURE = re.compile(rf'<a href="{FIGURES_FOLDER}/([a-z0-9-]+\.(?:pdf|png))">')


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Command:
    text: str


@dataclass(frozen=True)
class Plot:
    name: str  # of its files, once reduced to letters, digits and hyphens
    figure: Figure  # from `journal_figure`
    caption: str


Table = TextTable
Block = Paragraph | Command | Table | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class _Picture:
    stem: str
    png_base64: str
    wide: bool
    caption: str


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def _saved(plot: Plot, folder: Path, taken: set[str]) -> _Picture:
    wanted = re.sub("[^a-z0-9]+", "-", plot.name.lower())[:80].strip("-") or "figure"
    stem = next(name for name in (wanted, *(f"{wanted}-{n + 2}" for n in range(len(taken)))) if name not in taken)
    taken.add(stem)
    png, pdf = io.BytesIO(), io.BytesIO()
    plot.figure.savefig(png, format="png")
    plot.figure.set_layout_engine("none")  # keep that layout: finding it is half the work
    plot.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_bytes(folder / f"{stem}.png", png.getvalue())
    write_bytes(folder / f"{stem}.pdf", pdf.getvalue())
    wide = plot.figure.get_figwidth() > COLUMN_IN
    return _Picture(stem, base64.b64encode(png.getvalue()).decode(), wide, plot.caption)


def write_page(folder: Path, title: str, sections: Iterable[Section]) -> Path:
    """Write folder/report.html, and each figure to folder/figures/ as PDF and PNG. Empty sections are left out."""
    path, figures, stems = folder / PAGE_NAME, folder / FIGURES_FOLDER, set[str]()
    shown = [
        (section.title, [_saved(b, figures, stems) if isinstance(b, Plot) else b for b in section.blocks])
        for section in sections
        if section.blocks
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    earlier = _LINKED_FIGURE.findall(path.read_text("utf-8", errors="replace")) if path.is_file() else []
    page = template.render(title=title, sections=shown, figures=FIGURES_FOLDER)
    write_bytes(path, page.encode(errors="backslashreplace"))
    for name in earlier:  # a figure that only the last page had would pass for a current one
        if Path(name).stem not in stems:
            (figures / name).unlink(missing_ok=True)
    return path
