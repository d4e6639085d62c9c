import gzip
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepad.support.errors import InputError
from edgepad.tables import text
from edgepad.tables.text import read_text

SAMPLE = 'name = "Zürich 東京 📡"\nbits = 2e3\n'
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def zipped(member):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(member, "lat,lon")
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "input").write_bytes(data)
        return read_text(tmp_path / "input")

    return read


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_or_without_a_mark(read, encoding, mark):
    assert read((mark + SAMPLE).encode(encoding)) == SAMPLE


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_line_endings_become_line_feeds(read, ending):
    assert read(SAMPLE.replace("\n", ending).encode("utf-16")) == SAMPLE


def test_western_code_page_is_read_in_full(read):
    assert read("Zürich 5 € 47°\n".encode("cp1252")) == "Zürich 5 € 47°\n"


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("東京、", "shift_jis"), ("Süd", "cp850")])
def test_other_code_pages_keep_numbers_and_separators(read, name, encoding):
    assert read(f"{name};1,5;2\n".encode(encoding)).split(";")[1:] == ["1,5", "2\n"]


def test_the_systems_own_code_page_comes_first(read, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    assert read("Москва".encode("cp1251")) == "Москва"


def test_gzip_joined_files_and_end_of_file_mark(read):
    assert read(gzip.compress(SAMPLE.encode("utf-8-sig") * 2 + b"\x1a")) == SAMPLE * 2


def test_empty_file_is_empty_text(read):
    assert read(b"") == ""


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped("xl/workbook.xml"), r"Excel workbook \(\.xlsx\)"),
        (zipped("gain.npy"), r"\.npz"),
        (zipped("sites.csv"), "zip archive"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"{\\rtf1\\ansi lat,lon}", "rich text"),
        (gzip.compress(SAMPLE.encode())[:-6], "damaged gzip"),
        (SAMPLE.encode("utf-16")[:-1], "damaged"),
        (bytes(range(256)), "binary"),
        (b"lat,lon\n" + b"1,2\n" * 50 + b"\0\0\0", "line 52"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", "Git LFS pointer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_is_limited(read, monkeypatch, pack):
    monkeypatch.setattr(text, "LARGEST_FILE_BYTES", 100)
    assert read(pack(b"a" * 100)) == "a" * 100
    with pytest.raises(InputError, match="only the rows"):
        read(pack(b"a" * 101))


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "does not exist"), ("", "folder"), ("n" * 300, "name too long")]
)
def test_paths_that_cannot_be_read(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters(categories=["L", "N", "P", "S"]), max_size=12), st.sampled_from(UNICODE))
def test_any_name_survives_any_unmarked_unicode(tmp_path_factory, name, encoding):
    path = tmp_path_factory.getbasetemp() / "any-name.csv"
    table = f"name,lat,lon\n{name},1,2\n" + "High Street,45.07,7.67\n" * 20 * (encoding != "utf-8")
    path.write_bytes(table.encode(encoding))
    assert read_text(path) == table
