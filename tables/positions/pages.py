"""A service's reply that holds only some of its records."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from edgepad.support.errors import InputError
from edgepad.tables.positions.table import shown

# As Opendatasoft, CKAN, OGC API, WFS, OData and most web frameworks name them, in letters alone.
_TOTAL = re.compile(
    r"(odata)?count|nhits|numbermatched|numfound|total(count|features|results|records|items|rows|elements)?"
)
_NEXT = re.compile(r"(odata)?next(link|url|page|pagetoken|pageurl|cursor)?|hasmore|exceededtransferlimit")
_ABOUT = ("properties", "meta", "metadata", "pagination", "paging", "page", "links")


def _statements(around: Sequence[dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    for holder in around:
        for about in (holder, *(holder[key] for key in _ABOUT if isinstance(holder.get(key), dict))):
            yield from ((re.sub("[^a-z]", "", key.lower()), value) for key, value in about.items())
        if isinstance(links := holder.get("links"), list):
            yield from (("next", True) for link in links if isinstance(link, dict) and link.get("rel") == "next")


def refuse_a_part(name: str, around: Sequence[dict[str, Any]], records: int) -> None:
    """`around` are the objects that hold the records, or the last page of them."""
    said, remedy = list(_statements(around)), "Download the whole data set, as the portal's export gives it."
    totals = [int(value) for key, value in said if _TOTAL.fullmatch(key) and re.fullmatch(r"\d{1,18}", str(value)[:20])]
    if max(totals, default=0) > records:
        raise InputError(f"{name} is one page of a reply: it holds {records:,} of {max(totals):,} records. {remedy}")
    if any(value for key, value in said if _NEXT.fullmatch(key) and (not totals or key.startswith("exceeded"))):
        raise InputError(
            f"{name} is one page of a reply: it holds {records:,} records, and says there are more. {remedy}"
        )
    for remark in (str(value) for key, value in said if key == "remark" and "runtime" in str(value)):
        raise InputError(
            f"{name} is an Overpass reply that broke off: {shown(remark)}. Ask again with a longer timeout."
        )
