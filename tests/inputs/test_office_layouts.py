"""The layouts in which offices offer their tables for download, with invented numbers."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pysae import DataWarning, InputError, read_table
from tests.inputs.saved_forms import save
from tests.inputs.writers import ods, xls


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        return read_table(save(tmp_path, "table", content), **options)

    return read


def xlsx(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book.save


def warned(call):
    with pytest.warns(DataWarning) as caught:
        table = call()
    return table, " ".join(str(each.message) for each in caught)


def test_saipe(read):
    def row(state, county, name, poor):
        counts = [poor, poor - 90, poor + 95, 12.5, 11.1, 13.9]
        return [state, county, "XX", name, *counts, poor // 4, poor // 5, poor // 3]

    bounds = ["90% CI Lower Bound", "90% CI Upper Bound"]
    names = ["State FIPS Code", "County FIPS Code", "Postal Code", "Name"]
    for estimate in ("Estimate, All Ages", "Percent, All Ages", "Estimate, Age 0-17"):
        names += [f"Poverty {estimate}", *bounds]
    poor = 4 * np.random.default_rng(0).integers(300, 9000, (3, 4))
    rows = [
        ["Table with column headers in rows 3 and 4"],
        ["Poverty and Median Household Income Estimates"],
        ["State and County", None, None, None, "All Ages", *[None] * 5, "Age 0 to 17"],
        names,
        row("00", "000", "Ruritania", int(poor.sum())),
    ]
    for state, counties in enumerate(poor.tolist(), 1):
        rows.append(row(f"0{state}", "000", f"State {state}", sum(counties)))
        rows += [row(f"0{state}", f"00{i}", f"Shire {i}", n) for i, n in enumerate(counties, 1)]
    rows.append(["03", "009", "XX", "Tiny County", *["."] * 9])
    for content in (xlsx(rows), xls(rows, merged=[(2, 2, 0, 3), (2, 2, 4, 9), (2, 2, 10, 12)])):
        table, said = warned(lambda content=content: read(content))
        assert "'Ruritania'" in said and "skip=[5]" in said and "sums for regions" in said
        assert len(table) == 17 and table["County FIPS Code"][2] == "001"
        assert table["Poverty Percent, All Ages 90% CI Upper Bound"][2] == 13.9
        assert table["Poverty Estimate, All Ages 90% CI Lower Bound"][2] == poor[0, 0] - 90


CENSUS = [
    '\ufeff"GEO_ID","NAME","B19013_001E","B19013_001M",',
    '"Geography","Geographic Area Name","Estimate!!Income","Margin of Error!!Income",',
    '"1400000US99001020100","Tract 201; Alder County; Ruritania","60563","10168",',
    '"1400000US99001020200","Tract 202; Alder County; Ruritania","-","**",',
    '"1400000US99001020300","Tract 203; Alder County; Ruritania","57460","(X)",',
]


@pytest.mark.parametrize("options", [{}, {"header": 1, "skip": [2]}])
def test_data_census_gov(read, options):
    table = read(CENSUS, **options)
    assert list(table) == ["GEO_ID", "NAME", "B19013_001E", "B19013_001M"]
    np.testing.assert_array_equal(table.B19013_001E, [60563, np.nan, 57460])


def test_data_census_gov_with_a_suppressed_first_row_and_a_top_code(read):
    with pytest.warns(DataWarning, match="top code"):
        table = read([*CENSUS[:2], CENSUS[3], CENSUS[2], '"1400000US9","T","250,000+","***",'])
    np.testing.assert_array_equal(table.B19013_001E, [np.nan, 60563, 250_000])


def test_other_descriptions_under_codes(read):
    lines = ["id,v1,v2", "Area,Poor people,All people", "a,1,5", "b,2,7"]
    with pytest.warns(DataWarning, match="Line 2 .* describes the columns.*header=2"):
        assert read(lines).v2.tolist() == [5, 7]
    assert read(lines, header=2)["All people"].tolist() == [5, 7]


@pytest.mark.parametrize("time", ["time", "TIME_PERIOD"])
def test_eurostat_tsv(read, time):
    lines = [
        f"age,unit,geo\\{time}\t2020 \t2021 ",
        "TOTAL,PC,XA1\t: \t12.5 ",
        "TOTAL,PC,XA2\t9.5 bu\t: @C",
        "Y15-24,PC,XA1\t20.1 i\t: c",
        "Y15-24,PC,XA2\t: \t: ",
    ]
    table, said = warned(lambda: read(lines))
    assert "total" not in said
    assert table.geo.tolist() == ["XA1", "XA2"] * 2 and table.age[0] == "TOTAL"
    assert table.iloc[0, 0] == "TOTAL,PC,XA1"
    np.testing.assert_array_equal(table["2020"], [np.nan, 9.5, 20.1, np.nan])
    np.testing.assert_array_equal(table["2021"], [12.5, np.nan, np.nan, np.nan])


def test_eurostat_sdmx_csv(read):
    start = "ESTAT:ILC_XX01(1.0),14/03/24 23:00:00,A,TOTAL"
    ends = ["XA1,2021,12.5,,", "XA2,2021,9.25,u,", "XA3,2021,7,,", "XA4,2021,,,C", "XA5,2021,,,"]
    head = "DATAFLOW,LAST UPDATE,freq,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS"
    table = read([head, *(f"{start},{end}" for end in ends)])
    np.testing.assert_array_equal(table.OBS_VALUE, [12.5, 9.25, 7, np.nan, np.nan])


def test_ons_income_estimates(read):
    lines = [
        "Total annual household income by area (£),,,,",
        ",,,,",
        "MSOA code,MSOA name,Total annual income (£),Upper confidence limit (£),"
        "Lower confidence limit (£)",
        'E02999001,Alder 001,"41,100","48,700","34,600"',
        'E02999002,Alder 002,"39,900","46,200","33,800"',
        ",,,,",
        "Source: Office for National Statistics,,,,",
    ]
    assert read(lines)["Total annual income (£)"].tolist() == [41100, 39900]


@pytest.mark.parametrize("areas", [2, 12])
def test_nomis(read, areas):
    lines = [
        '"KS000 - Economic activity"',
        '"ONS Crown Copyright Reserved [from Nomis on 21 April 2021]"',
        '"Population :","All usual residents aged 16 to 74"',
        '"Units      :","Persons"',
        '"Date       :","2011"',
        '"Rural Urban:","Total"',
        "",
        '"2011 output area","mnemonic","All persons","Males","Females"',
        "",
        *(f'"E009{i}","E009{i}",{148 + i},80,{68 + i}' for i in range(areas)),
        "",
        '"","In order to protect against disclosure, records have been swapped between areas."',
    ]
    assert read(lines).Females.tolist() == [68 + i for i in range(areas)]


def test_nomis_with_one_column_of_numbers(read):
    lines = ['"Population"', '"Date :","2011"', '"Sex  :","Total"', "", '"Area","Persons"', ""]
    assert read([*lines, '"Ayr",148', '"Ely",150']).Persons.tolist() == [148, 150]


def test_a_header_with_colons_is_no_setting(read):
    assert read(["Area:,People:", "", "Ayr,148", "Ely,150"])["People:"].tolist() == [148, 150]


def test_a_total_in_two_languages_is_no_joined_key(read):
    rows = ["Bolzano/Bozen,1.5", "Merano/Meran,2.5", "Lasa/Laas,2.5", "Totale/Insgesamt,6.5"]
    with pytest.warns(DataWarning, match="is a total"):
        assert len(read(["a,y", *rows])) == 3


@pytest.mark.parametrize("label", ["A:B(1.0)", "2023-03-01 10:15:00", "ward: Ayr", "(a)", "*Ayr"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_rows_with_numbers_are_no_footnotes(read, label, gap):
    rows = [f"{label},XA{i},{i}.5,{gap}" for i in range(4)]
    assert read(["source,geo,y,flag", *rows]).y.tolist() == [0.5, 1.5, 2.5, 3.5]


@pytest.mark.parametrize("label", ["*Hull", "(Unknown)", "uuid:3f2a", "[other]"])
def test_a_last_area_that_starts_like_a_footnote(read, label):
    rows = [["place", "y", "flag"], ["Ayr", 1.5, "u"], ["Ely", 2.5, "u"], [label, 3.5, None]]
    assert read(xlsx(rows)).y.tolist() == [1.5, 2.5, 3.5]


def test_a_caption_with_a_number_is_left_out_aloud(read):
    with pytest.warns(DataWarning, match="'Sample size:'"):
        assert len(read(["place,y,se", "Ayr,1.5,1", "Ely,2.5,1", "Sample size:,1200,"])) == 2


@pytest.mark.parametrize("at", [0, 2, 4])
def test_the_country_among_its_provinces(read, at):
    rows = ["Ayr,120,1000", "Ely,340,2000", "Rye,90,1500", "Hull,250,2500"]
    rows.insert(at, "Ruritania,800,7001")
    lines = ["province,poor,people", *rows]
    with pytest.warns(DataWarning, match=rf"'Ruritania'.*skip=\[{at + 2}\]"):
        assert len(read(lines)) == 5
    assert read(lines, skip=[at + 2]).poor.sum() == 800
    assert len(read(lines, totals=True)) == 5


def test_ordinary_counts_are_no_totals(read):
    rng = np.random.default_rng(1)
    for rows in [4, 5, 6, 8, 12, 30] * 5:
        table = pd.DataFrame(rng.lognormal(6, 1, (rows, 6)).astype(int), columns=list("abcdef"))
        pd.testing.assert_frame_equal(read(table.to_csv(index=False)), table)


def test_totals_that_are_half_the_rows_are_a_category(read):
    rows = [f"{place} {sex},1.5" for place in ("Ayr", "Ely") for sex in ("total", "men")]
    with pytest.warns(DataWarning, match="stayed in the table"):
        assert len(read(["group,y", *rows])) == 4


@pytest.mark.parametrize("head", ["a,y,x,z,x", "Lower,y,Upper,Lower,Upper", "a,y,SE,y,SE"])
def test_repeated_headings_without_a_clear_owner(read, head):
    with pytest.raises(InputError, match="several columns named"):
        read([head, "1.5,2,3,4,5", "2.5,3,4,5,6"])


def test_quoted_thousands(read):
    lines = ["area,income", 'Ayr,"32,100"', 'Ely,"28,650"']
    with pytest.warns(DataWarning, match="comma for thousands"):
        assert read(lines).income.tolist() == [32100, 28650]
    assert read([*lines, "Rye,980"]).income.tolist() == [32100, 28650, 980]
    assert read(lines, decimal=",").income.tolist() == [32.1, 28.65]
    assert read([*lines, 'Rye,"9,5"']).income.tolist() == [32.1, 28.65, 9.5]
    with pytest.raises(InputError, match="decimals or thousands"):
        read(["area,y", 'Ayr,"1,234"', 'Ely,"5,678"'])


@pytest.mark.parametrize("book", [xlsx, xls, ods])
def test_stored_numbers_have_no_decimal_mark(read, book):
    rows = [["area", "rate", "people"], ["a", 0.125, "1.250"], ["b", -2.5e-7, "12.300"]]
    with pytest.raises(InputError, match="'people'.*decimals or thousands"):
        read(book(rows))
    table = read(book([*rows, ["c", "0,75", 980]]))
    assert table.people.tolist() == [1250, 12300, 980]
    assert table.rate.tolist() == [0.125, -2.5e-7, 0.75]
    assert read(book(rows), decimal=",").people.tolist() == [1250, 12300]
    assert read(book(rows), decimal=".").people.tolist() == [1.25, 12.3]


def test_doubtful_text_among_stored_fractions(read):
    with pytest.warns(DataWarning, match="point was taken"):
        assert read(xlsx([["a", "y"], ["A", 0.5], ["B", "1.250"]])).y.tolist() == [0.5, 1.25]


def test_quality_letters(read):
    with pytest.warns(DataWarning, match="'A', 'B', 'E', 'F'"):
        table = read(["area,y", "Ayr,11.2A", "Ely,9.4 B", "Rye,15E", "Hull,F"])
    np.testing.assert_array_equal(table.y, [11.2, 9.4, 15, np.nan])


@pytest.mark.parametrize(
    ("name", "codes"),
    [("a", ["2A", "2B", "12C"]), ("a", ["1.1A", "1.1B", "1.2A"]), ("code", ["1.1A", "2.4B"])],
)
def test_lettered_codes_stay_text(read, name, codes):
    assert read([f"{name},y", *(f"{code},1.5" for code in codes)])[name].tolist() == codes


@pytest.mark.parametrize("points", [20_000, 250_000])
def test_a_field_may_be_long(read, points):
    limit, shape = csv.field_size_limit(), "LINESTRING (" + "1.5 2.5, " * points + "1 1)"
    table = read(["area,y,wkt", "a,1.5,none", f'b,2.5,"{shape}"'])
    assert table.wkt[1] == shape and csv.field_size_limit() == limit


@pytest.mark.parametrize(
    "note",
    [
        "Source: Labour force survey, 2021,",
        "Source: ONS, March 3, 2021",
        "Total sample size:,1200,1100",
        "* revised in,2011,",
    ],
)
def test_a_note_with_numbers_is_no_area(read, note):
    with pytest.warns(DataWarning, match="From line 5 on"):
        table = read(["place,y,n", "Ayr,1.5,10", "Ely,2.5,20", "Rye,3.5,30", note])
    assert table.y.tolist() == [1.5, 2.5, 3.5]


def test_a_first_area_with_words_for_its_numbers_is_not_dropped_as_descriptions(read):
    with pytest.raises(InputError, match="header="):
        read(["area_name,y_1,y_2", "North End,less than 5,too few", "Ayr,5,6", "Ely,7,8"])


def test_repeated_names_that_may_precede_their_estimates_are_refused(read):
    with pytest.raises(InputError, match="several columns named 'percent'"):
        read(["area,percent,men,percent,women", "Ayr,1.5,20,3.5,40", "Ely,2.5,30,4.5,50"])
