import gzip
import io
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose

from bayests.data import InputError, read_yields

ROWS = [[date(2021, 3, 15), 1.25, 2.5], [date(2021, 3, 16), 1.3, 2.55]]
FRAME = pd.DataFrame(ROWS, columns=["date", "2y", "10y"])
TEXT = FRAME.to_csv(index=False, lineterminator="\n")


def assert_is_the_curve(panel):
    assert list(panel.dates) == list(pd.to_datetime(FRAME["date"]))
    assert list(panel.maturities) == [2, 10]
    assert_allclose(panel.values, [[0.0125, 0.025], [0.013, 0.0255]])


@pytest.mark.parametrize(
    ("encoding", "years"),
    [
        ("utf-8", "años"), ("utf-8-sig", "ans"), ("utf-16", "年"), ("utf-16-le", "Jahre"), ("utf-16-be", "y"),
        ("utf-32", "y"), ("cp1252", "años"), ("cp1252", "år"), ("cp1252", "Jahre (für €)"), ("cp932", "年"),
        ("euc_jp", "年満期"), ("cp1251", "лет"), ("cp1250", "lat (rentowność)"), ("mac_roman", "années"),
    ],
)  # fmt: skip
def test_encodings(read, encoding, years):
    assert_is_the_curve(read(TEXT.replace("y", f" {years}").encode(encoding)))


def test_a_named_encoding_is_obeyed(read, refusal):
    raw = TEXT.replace("y", " лет").encode("koi8_r")
    assert_is_the_curve(read(raw, encoding="koi8_r"))
    assert "not valid utf-8" in refusal(raw, encoding="utf-8")


def test_archives_of_one_file(read, refusal):
    assert_is_the_curve(read(gzip.compress(TEXT.encode())))
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("a.csv", TEXT)
    assert_is_the_curve(read(zipped.getvalue()))
    with zipfile.ZipFile(zipped, "a") as archive:
        archive.writestr("b.csv", TEXT)
    assert "archive of 'a.csv', 'b.csv'" in refusal(zipped.getvalue())


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("date")], ids=["column", "index"])
def test_parquet(read, frame):
    assert_is_the_curve(read(frame.to_parquet()))


def test_ods(tmp_path):
    FRAME.to_excel(tmp_path / "yields.ods", engine="odf", startrow=2, startcol=1)
    assert_is_the_curve(read_yields(tmp_path / "yields.ods"))


def test_xls(tmp_path):
    book = xlwt.Workbook()
    page, dated = book.add_sheet("yields"), xlwt.easyxf(num_format_str="D-MMM-YY")
    for row, cells in enumerate([list(FRAME), *ROWS]):
        for column, cell in enumerate(cells):
            page.write(row, column, cell, dated if column == 0 else xlwt.Style.default_style)
    book.save(tmp_path / "yields.xls")
    assert_is_the_curve(read_yields(tmp_path / "yields.xls"))


@pytest.fixture
def workbook(tmp_path):
    def workbook(sheets):
        book = openpyxl.Workbook()
        book.active.title = "About"
        book.active.append(["Made up on", date(2021, 4, 1)])
        for name, rows in sheets.items():
            page = book.create_sheet(name)
            for row in [list(FRAME), *rows]:
                page.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


OTHER = [[day, 7.0, 8.0] for day, *_ in ROWS]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": ROWS},
        {"fwd curve": OTHER, "Data": ROWS},
        {"Par yields": OTHER, "Spot": ROWS, "Real spot": OTHER},
        {"spot, short end": OTHER, "spot curve": ROWS},
    ],
)
def test_the_sheet_of_spot_yields_is_found(workbook, sheets):
    assert_is_the_curve(read_yields(workbook(sheets)))


def test_rival_sheets_need_a_choice(workbook):
    path = workbook({"France": OTHER, "Spain": ROWS})
    with pytest.raises(InputError, match=r"'France', 'Spain'.*--sheet"):
        read_yields(path)
    for sheet in ("spain", "Spa", 3, "3"):
        assert_is_the_curve(read_yields(path, sheet=sheet))
    with pytest.raises(InputError, match="'About', 'France', 'Spain'"):
        read_yields(path, sheet="Italy")


def test_a_faulty_sheet_is_not_passed_over(workbook):
    path = workbook({"Spot": [ROWS[0], ["soon", 1.0, 2.0], ROWS[1]], "Other": OTHER})
    with pytest.raises(InputError, match=r"book\.xlsx, sheet 'Spot', row 3, column 1"):
        read_yields(path)


def test_error_cells_are_not_taken_for_empty_ones(workbook):
    assert len(read_yields(workbook({"Data": [*ROWS, [date(2021, 3, 17), "#N/A", "#N/A"]]}))) == 2
    with pytest.raises(InputError, match=r"row 4, column 3 .*'#DIV/0!' is not a number"):
        read_yields(workbook({"Data": [*ROWS, [date(2021, 3, 17), 1.3, "#DIV/0!"]]}))


def test_a_stray_byte_in_utf8(read):
    assert_is_the_curve(read(b"caf\xe9\n" + TEXT.replace("y", " années écoulées").encode()))
