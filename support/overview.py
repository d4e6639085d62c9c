"""How an object shows itself: a line and some tables, as text or in a notebook."""

import html
import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_MOST_ROWS = 60
_MOST_COLUMNS = 100


class TextTable(NamedTuple):
    """For a terminal, a notebook or a report's page."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # so many columns, from the left, hold text; the rest hold numbers
    caption: str = ""
    folded: bool = False  # on a page, only the caption shows until it is clicked; long tables fold anyway

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, str]], text_columns: int, caption: str = "") -> "TextTable":
        """Each row holds its cells by their headings."""
        return cls(list(rows[0]) if rows else [], [list(row.values()) for row in rows], text_columns, caption)

    def as_text(self) -> str:
        """Never cut or wrapped: a number that lost its digits would be a wrong one.

        Numbers that would pass the 100th column go into another block, under the same text columns.
        """
        from rich.cells import cell_len

        widths = [max(map(cell_len, column)) for column in zip(self.headings, *self.rows, strict=True)]
        keys, blocks = list(range(self.text_columns)), [list[int]()]
        for column in range(self.text_columns, len(widths)):
            if blocks[-1] and sum(widths[each] + 2 for each in (*keys, *blocks[-1], column)) - 2 > _MOST_COLUMNS:
                blocks.append([])
            blocks[-1].append(column)
        return "\n\n".join(self._block(keys + block) for block in blocks)

    def _block(self, columns: Sequence[int]) -> str:
        from rich import box
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column in columns:
            is_text = column < self.text_columns
            table.add_column(Text(self.headings[column]), justify="left" if is_text else "right", no_wrap=True)
        for row in self.rows:
            table.add_row(*(Text(row[column]) for column in columns))
        Console(file=(out := io.StringIO()), width=10_000, color_system=None, force_jupyter=False).print(table)
        return "\n".join(line.rstrip() for line in out.getvalue().splitlines())

    def as_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ["left"] * self.text_columns + ["right"] * len(cells)
            pairs = zip(sides, map(html.escape, cells), strict=False)
            return (
                "<tr>" + "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in pairs) + "</tr>"
            )

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.headings)}</thead><tbody>{body}</tbody></table>"

    def abridged(self) -> "TextTable":
        if len(self.rows) <= _MOST_ROWS:
            return self
        gap = [f"({len(self.rows) - _MOST_ROWS:,} more)", *[""] * (len(self.headings) - 1)]
        return self._replace(rows=[*self.rows[: _MOST_ROWS // 2], gap, *self.rows[-_MOST_ROWS // 2 :]])


class Overview(NamedTuple):
    headline: str
    tables: Sequence[TextTable] = ()


class Shown:
    """Gives a class its text and its HTML from one `Overview`."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, tables = self._overview()
        return "\n\n".join([headline, *(table.abridged().as_text() for table in tables)])

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        headline, tables = self._overview()
        return f"<p>{html.escape(headline)}</p>" + "".join(table.abridged().as_html() for table in tables)
