"""Excel and OpenDocument files."""

import datetime as dt
import io
import zipfile
from types import SimpleNamespace

import openpyxl
import pyarrow as pa
import pytest

from sparsense.errors import InputError, LimitError
from sparsense.tables.sources.source import Source
from sparsense.tables.text.workbook import sheet_as_csv
from sparsense.values.spelling import spell_column
from tests.tables.typed import rows_of, zipped

SPREADSHEET = "application/vnd.oasis.opendocument.spreadsheet"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def xlsx(rows, strings=()):
    """Return a workbook whose sheet has this XML, which no writer would let a test choose."""
    file = io.BytesIO()
    openpyxl.Workbook().save(file)
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    shared = "".join(f"<si><t>{text}</t></si>" for text in strings)
    members["xl/sharedStrings.xml"] = f'<sst xmlns="{MAIN}">{shared}</sst>'
    sheet = f'<worksheet xmlns="{MAIN}"><sheetData>{rows}</sheetData></worksheet>'
    return zipped(members | {"xl/worksheets/sheet1.xml": sheet})


def ods(*rows):
    """Each row is how often it repeats, how often its cell does, and the cell's text."""
    cell = '<table:table-cell table:number-columns-repeated="{}"{}</table:table-cell>'
    table = "".join(
        f'<table:table-row table:number-rows-repeated="{down}">'
        + cell.format(
            across, f' office:value-type="string"><text:p>{text}</text:p>' * bool(text) or ">"
        )
        + "</table:table-row>"
        for down, across, text in rows
    )
    content = (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
        f"{table}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    manifest = "<manifest:manifest></manifest:manifest>"
    return zipped(
        {"mimetype": SPREADSHEET, "META-INF/manifest.xml": manifest, "content.xml": content}
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book"


def test_cells_are_spelled_as_in_parquet(path):
    values = [
        *(17, 0.1, -1e-7, 98765432109.87, 1 / 3, 1.23456789012345e18, 1e300, True),
        *(
            dt.date(2025, 1, 31),
            dt.datetime(2025, 1, 31, 8),
            dt.datetime(2025, 1, 31, 0, 0, 1, 250_000),
        ),
        *(dt.time(8, 0, 0, 500_000), dt.timedelta(days=1, seconds=1.5)),
    ]
    book = openpyxl.Workbook()
    book.active.append([None, *values])
    book.save(path)
    assert rows_of(path) == [["", *(spell_column(pa.array([v])).to_list()[0] for v in values)]]
    reader = SimpleNamespace(respelled=set())
    for content in Source(path).contents():
        sheet_as_csv(content, None, print, reader).read()
    assert reader.respelled == {3, 6, 11, 12, 13}


def test_only_a_formulas_noise_is_dropped(path):
    numbers = [0.1 + 0.2, 1234.56 * 3, 1.1 * 1.1, 2 / 3, 2.0**53 - 1, 1000000000000001.0]
    path.write_bytes(xlsx("<row>" + "".join(f"<c><v>{n!r}</v></c>" for n in numbers) + "</row>"))
    expected = ["0.3", "3703.68", "1.21", repr(2 / 3), "9007199254740991", "1000000000000001"]
    assert rows_of(path) == [expected]


def test_far_cells_with_no_value_cost_nothing(path):
    far = '<row r="1048576"><c r="XFD1048576" s="0"/></row>'
    path.write_bytes(xlsx(f'<row r="1"><c r="A1"><v>5</v></c></row>{far}'))
    assert rows_of(path) == [["5"]]
    path.write_bytes(ods((2, 2, "x"), (1_000_000, 1024, "")))
    assert rows_of(path) == [["x", "x"]] * 2


def test_a_stray_value_within_the_limit_is_read(path):
    far = '<row r="1000000"><c r="I1000000"><v>7</v></c></row>'
    path.write_bytes(xlsx(f'<row r="1"><c r="A1"><v>5</v></c></row>{far}'))
    for content in Source(path).contents():
        lines = sheet_as_csv(content, None, print).read().split()
    assert (len(lines), lines[0][:1], lines[-1][-1:]) == (1_000_000, b"5", b"7")


BOMBS = {
    "repeated rows": lambda: ods((1_000_000, 90, "x")),
    "repeated long text": lambda: ods((100_000, 1, "x" * 32_000)),
    "shared string": lambda: xlsx('<row><c t="s"><v>0</v></c></row>' * 200_000, ["x" * 32_000]),
    "corners": lambda: xlsx('<row><c><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>'),
    "unnamed corners": lambda: xlsx(
        f'<row>{"<c><v>1</v></c>" * 9000}</row><row r="900000"><c><v>1</v></c></row>'
    ),
}


@pytest.mark.parametrize("make", BOMBS.values(), ids=BOMBS)
def test_a_small_file_that_would_fill_the_memory(path, make):
    path.write_bytes(make())
    with pytest.raises(LimitError, match="save it as CSV"):
        rows_of(path)


def test_damage(path):
    cut = xlsx("<row><c><v>1</v></c></row><row><c r=")
    for content in (cut, b"\xd0\xcf\x11\xe0" + bytes(600), ods((1_000_000, 1000, "x"))):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"as a workbook: \w.*Save it again"):
            rows_of(path)
