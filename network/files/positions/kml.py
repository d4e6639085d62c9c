"""The placemarks of all the folders of a KML file. Expat streams them, and follows no link."""

from xml.parsers import expat

from edgepad.network.errors import InputError
from edgepad.network.files.positions.records import Records
from edgepad.network.files.positions.table import WGS_84, Table, damaged
from edgepad.network.files.text import text_blocks


class _Placemarks:
    def __init__(self) -> None:
        self.records = Records()
        self._open: list[tuple[str, str]] = [("", "")]  # the elements' tags, and their names
        self._text: list[str] = []
        self._folders = [""]
        self._values: dict[str, str] = {}
        self._points: list[list[str]] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append((tag := tag.rpartition(":")[2], attributes.get("name", "")))
        self._text.clear()
        if tag == "Folder":
            self._folders.append("")
        elif tag == "Placemark":
            self._values, self._points = {"folder": self._folders[-1]}, []

    def text(self, piece: str) -> None:
        self._text.append(piece)

    def end(self, _: str) -> None:
        (tag, name), (parent, parent_name), text = self._open.pop(), self._open[-1], "".join(self._text)
        self._text.clear()
        match parent, tag:
            case "Folder", "name":
                self._folders[-1] = text
            case ("Placemark", "name") | (_, "SimpleData") | ("Data", "value"):
                self._values[name or parent_name or tag] = text
            case "Point", "coordinates":
                self._points.append(text.split(",") if text.count(",") <= 2 else [])
            case _, "Placemark":
                self.records.add(self._values, self._points)
            case _, "Folder":
                self._folders.pop()


def kml_table(data: bytes, name: str) -> Table:
    def refuse_entity(*_: object) -> None:
        raise InputError(f"{name} declares XML entities, which can grow without limit. Save it again from a map tool.")

    placemarks, parser = _Placemarks(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = placemarks.start, placemarks.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = placemarks.text, refuse_entity
    parser.buffer_text = True
    try:
        for number, block in enumerate(text_blocks(data, name)):
            parser.Parse(block if number else block.lstrip())
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise damaged(name, "KML", error) from None
    return placemarks.records.table(name, "placemark", WGS_84)
