"""Workbooks and dBase tables in the rarer forms that their specifications allow."""

import io
import struct
import zipfile

import pytest

from pysae import DataWarning, InputError, read_table
from tests.inputs.saved_forms import save, workbook
from tests.inputs.writers import dbf, ods, xls, zipped

ROWS = [["area", "y"], ["north", 1.5], ["south", 2.5], ["west", 7.5]]


@pytest.fixture
def read(tmp_path):
    return lambda content, name="book": read_table(save(tmp_path, name, content))


@pytest.fixture
def xlsx(tmp_path):
    return save(tmp_path, "plain.xlsx", workbook(ROWS)).read_bytes()


def members(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def edited(data, old, new):
    parts = members(data)
    assert any(old in text for text in parts.values())
    return zipped({name: text.replace(old, new) for name, text in parts.items()})


def ods_ending_in(attributes, shown):
    old = 'office:value-type="float" office:value="7.5"/>'
    paragraph = f"<text:p>{shown}</text:p>" if shown else ""
    return edited(ods(ROWS), old, f"{attributes}>{paragraph}</table:table-cell>")


@pytest.mark.parametrize(
    ("pattern", "shown"),
    [
        *((form, "00123") for form in ["00000;@", "[$-409]00000", "00000_)", "#00000", "* 00000"]),
        ("[Blue]00000\\ ;-0", "00123"),
        ('"0"0', "0123"),
        ("\\0General", "0123"),
        ("0\\ 000", 123),
        *((form, 123) for form in ["0", "0.00", "#,##0", "0000.0", "[>999]00000;0", '0" 000"']),
    ],
)
def test_codes_have_the_zeros_that_their_format_shows(read, pattern, shown):
    rows = [["code", "y"], [123, 0.5], [456, 0.7]]
    assert read(xls(rows, [pattern])).code[0] == shown


@pytest.mark.parametrize("stored_as", [str.upper, lambda name: name.replace("/", "\\")])
def test_parts_are_found_however_their_names_are_spelt(read, xlsx, stored_as):
    parts = {stored_as(name): text for name, text in members(xlsx).items()}
    assert read(zipped(parts)).y.tolist() == [1.5, 2.5, 7.5]


def test_parts_are_found_through_the_relations(read, xlsx):
    parts = {
        name.replace("xl/", "my data/").replace("workbook.", "main."): text
        for name, text in members(edited(xlsx, "xl/", "my%20data/")).items()
    }
    moved = edited(zipped(parts), "workbook.xml", "main.xml")
    assert read(moved).area.tolist() == ["north", "south", "west"]


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ("_x0141__x00f3_d", "Łód"),
        ("a_x005F_x0041_", "a_x0041_"),
        ("_xD842__xDFB7_", "\U00020bb7"),
        ("a_x000D_\nb", "a\nb"),
        ("a_x41_", "a_x41_"),
    ],
)
def test_escapes_are_decoded(read, xlsx, stored, meant):
    assert read(edited(xlsx, "north", stored)).area[0] == meant
    result = f't="str"><f>A1</f><v>{stored}</v>'
    assert read(edited(xlsx, 't="n"><v>7.5</v>', result)).y[2] == meant


@pytest.mark.parametrize("error", ["#NAME?", "#SPILL!", "#GETTING_DATA"])
def test_error_cells_of_xlsx_are_missing(read, xlsx, error):
    table = read(edited(xlsx, 't="n"><v>7.5', f't="e"><v>{error}'))
    assert table.y.fillna(-1).tolist() == [1.5, 2.5, -1]


@pytest.mark.parametrize(
    ("attributes", "shown"),
    [
        ('office:value-type="float" office:value="0" table:formula="of:=1/0"', "#DIV/0!"),
        ('office:value-type="string" office:string-value="" table:formula="of:=A"', "Err:502"),
        ('office:value-type="error" office:value="0"', "#NAAM?"),
        ('office:value-type="float" office:value="NA"', "NA"),
        ('office:value-type="date" office:date-value="NA"', "NA"),
        ('office:value-type="float"', ""),
        ('office:value-type="boolean"', ""),
    ],
)
def test_ods_cells_without_a_value_are_missing(read, attributes, shown):
    assert read(ods_ending_in(attributes, shown)).y.fillna(-1).tolist() == [1.5, 2.5, -1]


def test_formulas_without_results_are_announced(read):
    uncomputed = workbook([*ROWS[:3], ["west", "=B2+B3"]])
    for content in (uncomputed, ods_ending_in('table:formula="of:=1+1"', "")):
        with pytest.warns(DataWarning, match="without their results, in the rows 4"):
            assert read(content).y.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("stored", "meant"),
    [("PT09H01M30S", "09:01:30"), ("PT0.5S", "00:00:00.500000"), ("PT36H", "1 day, 12:00:00")],
)
def test_an_ods_time_is_its_stored_value(read, stored, meant):
    content = ods_ending_in(f'office:value-type="time" office:time-value="{stored}"', "9:01")
    assert read(content).y[2] == meant


def test_an_ods_run_of_spaces_keeps_its_length(read):
    assert read(edited(ods(ROWS), "north", 'a <text:s text:c="2"/>b')).area[0] == "a   b"


def test_a_password_is_named_as_the_cause(read):
    plain = xls(ROWS)
    header = struct.pack("<HHH", 0xE1, 2, 0x4B0)
    old_excel = plain.replace(header, struct.pack("<HHH", 0x2F, 2, 0))  # The FILEPASS record.
    # An encrypted .xlsx is the same container, with another stream in place of the workbook.
    name = "EncryptedPackage\0".encode("utf-16-le")
    at = plain.index("Workbook".encode("utf-16-le"))
    new_excel = plain[:at] + name.ljust(64, b"\0") + struct.pack("<H", len(name)) + plain[at + 66 :]
    manifest = '<manifest xmlns="m"><file-entry><encryption-data/></file-entry></manifest>'
    sealed = {"mimetype": "", "META-INF/manifest.xml": manifest}
    open_documents = [zipped(sealed | {part: "?"}) for part in ("content.xml", "encrypted-package")]
    for content in (old_excel, new_excel, *open_documents):
        with pytest.raises(InputError, match="locked with a password"):
            read(content)


@pytest.mark.parametrize(
    ("driver", "page", "name"),
    [
        (0x24, "cp860", "São João"),
        (0x6B, "cp857", "Muğla"),
        (0x7B, "cp932", "東京"),
        (0x7E, "cp1256", "تونس"),
        (0xCC, "cp1257", "Rīga"),
        (0x1B, "utf-8", "Łódź"),
        (0x57, "utf-8", "Łódź"),
    ],
)
def test_a_dbf_is_read_by_its_language_driver(read, driver, page, name):
    table = bytearray(dbf([["name", "y"], [name, 1.5]], page))
    table[29] = driver
    assert read(bytes(table), "t.dbf").name[0] == name


@pytest.mark.parametrize(
    ("written", "page", "name"),
    [
        ("OEM 852", "cp852", "Łódź"),
        ("ISO 88592", "iso8859-2", "Śrem"),
        ("8859-15", "iso8859-15", "Œuilly"),
        ("874", "cp874", "ตาก"),
        ("65001\r\n", "utf-8", "Łódź"),
    ],
)
def test_a_cpg_file_names_the_code_page(read, tmp_path, written, page, name):
    table = dbf([["name", "y"], [name, 1.5]], page)
    (tmp_path / "T.CPG").write_bytes(written.encode())
    assert read(table, "T.DBF").name[0] == name
    assert read(zipped({"T.DBF": table, "T.CPG": written})).name[0] == name


def test_an_archive_may_hold_a_file_managers_litter(read):
    litter = dict.fromkeys(["Thumbs.db", "d/desktop.ini", "d\\._t.csv", "~$t.xlsx"], "?")
    assert read(zipped(litter | {"t.csv": "x,y\n1,2\n"})).y.tolist() == [2]
