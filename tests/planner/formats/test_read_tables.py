"""Tables as people save them give the clean file's result, or a message that says why not."""

import datetime
import random
import zipfile

import openpyxl
import pytest

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.sizes import MAX_FILE_BYTES
from ufls_planner.formats.tables.reader import read_table
from ufls_planner.formats.tables.writer import csv_text

pytestmark = pytest.mark.filterwarnings("error::ufls_core.errors.UflsWarning")

CLEAN = "bus,load_mw,der_mw\n1,1250.5,\nZürich,30.125,2\n"
EXPECTED = [("1", 1250.5, 0.0), ("Zürich", 30.125, 2.0)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def table_of(path):
    return read_table(path, ("bus", "load_mw"), ("der_mw",), labels=("bus",))


def values(path):
    return [(row.label("bus"), row.number("load_mw"), row.number("der_mw", 0.0)) for row in table_of(path).rows]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "buses.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "buses.xlsx")
        return tmp_path / "buses.xlsx"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("text", [CLEAN, EUROPEAN, CLEAN.replace(",", "\t"), EUROPEAN.replace(";", "\t")])
def test_encodings_line_ends_and_delimiters(saved, encoding, line_end, text):
    assert values(saved(text.replace("\n", line_end).encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        " BUS , Load (MW) ,DER_MW\n 1 , 1250.5 ,\n Zürich\xa0, 30.125 , 2 \n",
        "Loads; winter, 2025\nbus\n\n,,\n" + CLEAN + "\n,,\n",
        "sep=;\n" + EUROPEAN,
        "der_mw,bus,load_mw,,\n,1.0,1.2505e3,,\n2,Zu\u0308rich,+30.125,,\n",
        ",bus,load_mw,der_mw\n0,1,1250.5,\n1,Zürich,30.125,2\n",
        'bus,load_mw,der_mw\n1,"1,250.5"\nZürich,30.125,2',
        "bus;load_mw;der_mw\n1,0;1.250,5;\nZürich;30,125;2\n",
        "bus;load_mw;der_mw\n1;1\u202f250,5;\nZürich;30,125;2\n",
        "bus,load_mw,der_mw\n,MW,[MW]\n1,1250.5 MW,\n# checked\nbus,load_mw,der_mw\nZürich,30.125MW,2\n",
        "Bus No.,Demand [kW],DER kW\n1,1250500,\nZürich,30125,2000\n",
        "BusNumber,LoadMW,DerkW,In service\n1,1250.5,,Y\nZürich,30.125,2000,TRUE\n",
        "Bus,Load,DER\n,kW,MW\n1,1250500,\nZürich,30125,2\n",
        "Bus,Load,DER\n1,1250.5 MW,\nZürich,30.125 MW,2000 kW\n",
    ],
)
def test_layouts_and_spellings(saved, text):
    assert values(saved(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("1,2\n3,4\n", "no header row"),
        ("bus,der_mw\n1,2\n", "row 1, column load_mw: missing"),
        ("bus,load_mva\n1,2\n", "column load_mva: .* rename it load_mw"),
        ("bus,Net load (MW)\n1,2\n", r"column Net load \(MW\): .* looks like load_mw"),
        ("bus,load_mw,Rooftop PV (MW)\n1,2,3\n", "looks like der_mw, which is missing"),
        ("bus,load_mw,der_mw,pv\n1,2,,3\n", "looks like der_mw, which is empty in some rows"),
        ("bus,MW,Peak MW\n1,2,3\n", "columns MW and Peak MW: either could be load_mw"),
        ("bus,load_mw,Status\n1,2,on\n2,2,planned\n", "row 3, column Status: 'planned' is not clear"),
        ("bus,load_mw,Status\n1,2,on\n2,2,\n", "row 3, column Status: the cell is empty"),
        ("bus,load_mw,Summer status\n1,2,off\n", "looks like enabled"),
        ("bus,load_mw\n,kW\n1,2\n", "looks like load_mw"),
        ("bus,load_mw,dre_mw\n1,2,3\n", "column dre_mw: .* rename it der_mw"),
        ("bus,load_mw,DER\n1,2,3\n", "column DER: .* no unit; rename it der_mw or der_kw"),
        ("bus,load_mw,Load MW\n1,2,3\n", "appears twice"),
        ("Title\n\nbus,load_mw\n1,2\n\n2,abc\n", "row 6, column load_mw: 'abc' is not a finite number"),
        *[(f"bus,load_mw\n1,{cell}\n", "row 2, column load_mw") for cell in ("NaN", "inf", "1e999", "", "1_0", "5 kW")],
        ("bus,load_mw,der_mw\n1,2,n/a\n", "row 2, column der_mw"),
        ("bus,load_mw\n,2\n", "row 2, column bus: the cell is empty"),
        ("bus,load_mw\n1,97,6\n", "row 2, column 3: '6' has no heading"),
        ('bus,load_mw\n1,"1,250"\n', "could mean 1.25 or 1250"),
        ("bus;load_mw\n1;1.250\n", "could mean 1.25 or 1250"),
        ("bus;load_mw\n1;0,5\n2;0.5\n3;1,250\n", "row 4.* could mean"),
        ('bus,load_mw\n1,2\n"2,3\n3,4\n', "row 3: a cell never ends"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"PK\x03\x04 and no more", "not a readable .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0" + b"x" * 100, "not plain text"),
    ],
)
def test_bad_tables_name_the_place(saved, text, message):
    with pytest.raises(InputError, match=f"buses.csv.*{message}"):
        values(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("der_mw", "der_mw,owner"), "ignored the unknown column owner"),
        (CLEAN + "Total,1280.625,2\n", "row 4: ignored, as it is the total"),
        (CLEAN + ",1280.625,2\n", "row 4: ignored, as it is the total"),
        (CLEAN.replace("\n", "\nAll buses total,1280.625,\n", 1), "row 2: ignored, as it is the total"),
        ("bus,load_mw,der_mw,status\n1,1250.5,,1\n2,9,,0\nZürich,30.125,2,1\n", "row 3: left out, as switched off"),
        ("bus,load_mw,der_mw,Out of service\n1,1250.5\n2,9,,x\nZürich,30.125,2\n", "row 3: left out"),
        ("bus,load_mw,der_mw,status\n1,1250.5,,draft\nZürich,30.125,2,final\n", "unknown column status"),
        ("Нагрузка\n".encode("cp1251") + CLEAN.encode(), "read as Windows-1252"),
    ],
)
def test_what_is_passed_over_is_reported(saved, text, message):
    with pytest.warns(UflsWarning, match=message):
        assert values(saved(text)) == EXPECTED


def test_other_data_of_a_grid_is_not_taken_for_a_setting(saved):
    path = saved("bus,load_mw,gen_mw,q_max_mvar,xd_pu,State\n1,2,3,4,1.8,ON\n2,2,3,4,1.8,NY\n")
    with pytest.warns(UflsWarning, match="unknown column gen_mw, q_max_mvar, xd_pu, State"):
        assert len(read_table(path, ("bus", "load_mw"), ("der_mw", "p_max_mw", "xd_prime_pu")).rows) == 2


def test_a_bus_may_be_called_total(saved):
    assert values(saved(CLEAN + "Total,7\n")) == [*EXPECTED, ("Total", 7, 0)]


def test_a_no_break_space_in_a_name_is_a_space(saved):
    assert values(saved("bus,Load\xa0(MW)\nNew\xa0Town\u202f2,7\n")) == [("New Town 2", 7, 0)]


def test_a_workbook_with_a_cover_sheet_and_a_title(workbook):
    rows = [["Loads"], [], [None, "Bus", "Load MW", "der_mw"], [None, 1.0, 1250.5], [None, "Zürich", "30.125", 2]]
    path = workbook(cover=[["About"]], data=rows)
    assert values(path) == EXPECTED
    assert [row.position for row in table_of(path).rows] == [4, 5]


def test_workbook_cells_are_raw_and_never_guessed(workbook):
    moment = datetime.datetime(2025, 1, 2, 3, 15)
    (row,) = table_of(workbook(data=[["bus", "load_mw", "der_mw"], [moment, True, "=1+1"]])).rows
    assert row.cells["bus"] == moment
    with pytest.raises(InputError, match=r"sheet 'data', row 2, column bus: .* a date"):
        row.label("bus")
    for column in ("load_mw", "der_mw"):  # a formula that was never calculated is not an empty cell
        with pytest.raises(InputError, match="not a finite number"):
            row.number(column, 0.0)


def test_two_sheets_that_both_fit(workbook):
    one, two = ([["bus", "load_mw"], ["A", load]] for load in (1, 2))
    with pytest.warns(UflsWarning, match="only 'Buses' is read"):
        assert values(workbook(winter=one, Buses=two)) == [("A", 2, 0)]
    with pytest.warns(UflsWarning, match="not the similar sheet 'notes'"):
        assert values(workbook(notes=[["Bus", "MW"], ["A", 1]], data=two)) == [("A", 2, 0)]
    with pytest.raises(InputError, match="'winter' and 'summer'"):
        values(workbook(winter=one, summer=two))


def test_size_limits(tmp_path, saved):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(tmp_path / "large.csv", "sheet.xml")
    for path in (tmp_path / "large.csv", tmp_path / "large.xlsx", saved(CLEAN + "1,1\n" * 1_000_001)):
        with pytest.raises(InputError, match="over the limit"):
            table_of(path)


def test_names_cannot_run_as_formulas():
    text = csv_text(["=a", "b"], [["@SUM(1)", -1.5], ["-x", None], ["+1+1", 2.0], ["-0.5", float("nan")]])
    assert text == "'=a,b\n'@SUM(1),-1.5\n'-x,\n'+1+1,2\n-0.5,\n"


def test_any_label_and_number_reads_back_exactly(saved):
    rng = random.Random(0)
    pieces = [*"'\"=+-@#,;|. \t\r\n01aé\xa0", "1.0", "e\u0308", "bus"]
    for _ in range(200):
        rows = [
            ("".join(rng.choices(pieces, k=rng.randint(1, 4))), rng.uniform(-9, 9) * 10 ** rng.randint(-9, 9), 1.125)
            for _ in range(5)
        ]
        assert values(saved(csv_text(["bus", "load_mw", "der_mw"], rows))) == rows
