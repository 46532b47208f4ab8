"""Small workbooks that would take far more to load than their size suggests."""

import gzip
import io
import struct
import zipfile

import openpyxl
import pytest

from tests.clients.recordings import load
from topostream_client.files import FileError, workbooks

TABLE = [["temp", "flow"], *([20.5 + i * i, 7.25 * (i % 3)] for i in range(12))]
SHEET_XML = "xl/worksheets/sheet1.xml"


@pytest.fixture(autouse=True)
def _small_budget(monkeypatch):
    monkeypatch.setattr(workbooks, "_BASE_MEMORY", 64_000_000)


def zipped(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def xlsx(far_cell=None, notes_cell=None):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for row in TABLE:
        book.active.append(row)
    if far_cell:
        book.active[far_cell] = 1
    if notes_cell:
        notes = book.create_sheet("Notes")
        notes["A1"] = "note"
        notes[notes_cell] = "note"
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def edited(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[SHEET_XML]
    return zipped(members | {SHEET_XML: members[SHEET_XML].replace(old, new)})


def ods(more_rows=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in TABLE)
    table = f'<table:table table:name="Data">{rows}{more_rows}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{table}</office:document-content>",
        }
    )


def repeated(rows, columns, attributes):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}" {attributes}/>'
        "</table:table-row>"
    )


def xls(*more_cells):
    """The numbers of `TABLE`, and a 1 at each further (row, column), as BIFF8 records."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def head(sheet_offset):
        sheet = record(0x85, struct.pack("<IHBB", sheet_offset, 0, 4, 0) + b"Data")
        return start(5) + sheet + record(0xA)

    cells = [(i, j, value) for i, row in enumerate(TABLE[1:]) for j, value in enumerate(row)]
    cells += [(row, column, 1) for row, column in more_cells]
    numbers = b"".join(record(0x203, struct.pack("<HH2xd", *cell)) for cell in cells)
    stream = head(len(head(0))) + start(0x10) + numbers + record(0xA)
    return compound_file("Workbook", stream.ljust(4096, b"\0"))


def compound_file(name, stream):
    """Sector 0 is the allocation table, 1 the directory, and 2 to 9 the stream's 4,096 bytes."""
    end = -2

    def entry(name, kind, child, sector, size):
        text = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", text, len(text), kind, 1, -1, -1, child, sector, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 0x3E, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10i", 0, 1, 1, 0, 4096, end, 0, end, 0, 0)
    table = struct.pack("<10i", -3, end, *range(3, 10), end)
    directory = entry("Root Entry", 5, 1, end, 0) + entry(name, 2, -1, 2, len(stream))
    return (
        header.ljust(512, b"\xff")
        + table.ljust(512, b"\xff")
        + directory.ljust(512, b"\0")
        + stream
    )


READABLE = {
    "xlsx": xlsx,
    "xls": xls,
    "ods": ods,
    "gzipped": lambda: gzip.compress(xlsx()),
    "declared as the whole sheet": lambda: edited(xlsx(), b"A1:B13", b"A1:XFD1048576"),
    "ods filled up with empty cells": lambda: ods(repeated(1_000_000, 1024, "")),
}
# Each would take about 1 GB, so a broken limit fails the test and not the machine.
TOO_LARGE = {
    "xlsx with a far cell": lambda: xlsx("XFD2002"),
    "xls with a far cell": lambda: xls((2000, 16_000)),
    "ods with repeated cells": lambda: ods(
        repeated(30_000, 1000, 'office:value-type="float" office:value="1"')
    ),
    "ods with repeated text": lambda: ods(
        repeated(1000, 100, f'office:value-type="string" office:string-value="{"x" * 10_000}"')
    ),
}


@pytest.mark.parametrize("kind", READABLE)
def test_each_format_is_read(kind):
    assert load(READABLE[kind]()).values.tolist() == TABLE[1:]


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_small_file_that_needs_much_memory_is_refused(kind):
    with pytest.raises(FileError, match=r"needs over 6\d MB of memory; delete any cells far"):
        load(TOO_LARGE[kind]())


def test_a_far_cell_on_another_sheet_is_named_and_can_be_avoided():
    book = xlsx(notes_cell="XFD2002")
    with pytest.raises(FileError, match=r"the sheet 'Notes' needs over .* --sheet"):
        load(book)
    assert load(book, sheet="Data").values.tolist() == TABLE[1:]


def test_a_file_that_unpacks_to_far_more_than_its_size_is_refused():
    padding = b" " * 100_000_000
    inside = edited(xlsx(), b"<sheetData>", b"<sheetData>" + padding)
    around = gzip.compress(xls() + padding)
    for book in (inside, around):
        with pytest.raises(FileError, match=r"unpacks to over \d+ MB"):
            load(book)


def test_a_workbook_that_takes_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(workbooks, "_BASE_SECONDS", 0)
    monkeypatch.setattr(workbooks, "_SECONDS_PER_MB", 0)
    with pytest.raises(FileError, match="needs over 0 seconds"):
        load(xlsx("ZZ2000"))
