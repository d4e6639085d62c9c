"""SUMO's floating-car data: a row for each vehicle or person in each time step."""

import dataclasses
from xml.parsers import expat

import numpy as np

from edgepad.support.errors import InputError
from edgepad.tables.positions.table import NoPositionsError, Table, check_limit, damaged, table_of


def floating_car_table(text: str, name: str) -> Table:
    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which can grow without limit. Export it again from SUMO.")
    check_limit(name, "tags", text.count("<"))
    parser, rows, lines, now = expat.ParserCreate("utf-8"), list[tuple[str, ...]](), list[int](), ""

    def take(tag: str, given: dict[str, str]) -> None:
        nonlocal now
        if tag == "timestep":
            now = given.get("time", "")
        elif tag in ("vehicle", "person"):  # the two may share an id
            who = given.get("id", "") + " (person)" * (tag == "person")
            rows.append((now, who, given.get("x", ""), given.get("y", "")))
            lines.append(parser.CurrentLineNumber)

    parser.StartElementHandler = take
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        raise damaged(name, "SUMO's floating-car data", error) from None
    if not rows:
        raise NoPositionsError(f"{name} holds no vehicle or person. Export it from SUMO with --fcd-output.")
    # SUMO lists its options in a comment. With this one, x and y are degrees.
    axes = ("lon", "lat") if 'fcd-output.geo value="true"' in text[: text.find("<timestep")] else ("x", "y")
    table = table_of(name, "line", dict(zip(("time", "id", *axes), zip(*rows, strict=True), strict=True)))
    return dataclasses.replace(table, numbers=np.array(lines), is_trace=True)
