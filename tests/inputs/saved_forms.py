"""One table, and the many forms in which people save it."""

import bz2
import gzip
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import rdata
import xlwt

import pysae

CLEAN = pysae.data("milk")[["yi", "SD", "MajorArea"]]
CLEAN.insert(0, "code", ["NA", *(f"{i:02}" for i in range(1, 43))])
CLEAN["name"] = ["Ávila", "Peña, La", "St. Mary's", *(f"Area {i}" for i in range(40))]
CLEAN["people"] = pysae.data("milk").ni * 1371
CLEAN["x"] = (pysae.data("milk").CV - 0.15).round(3)
MODEL = {"formula": "yi ~ as.factor(MajorArea) + people + x", "vardir": "SD^2"}
HEADER = list(CLEAN)


def text(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(mark):
    return CLEAN.assign(people=[f"{n:,}".replace(",", mark) for n in CLEAN.people])


def lines(change, source=None):
    return "\n".join(change((source or text()).splitlines())) + "\n"


def padded(line, sep=","):
    return line + sep * (len(HEADER) - 1)


def as_r_writes(sep, row_names=True, **options):
    frame = CLEAN.set_axis([str(i + 1) for i in range(43)])
    written = text(frame, sep=sep, index=row_names, quoting=2, index_label=False)
    return re.sub(r"(?<=\d)\.(?=\d)", options.get("dec", "."), written)


def workbook(*sheets, number_format=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
        for cell in sheet["A"] if number_format else ():
            cell.number_format = number_format
    book.save(file := io.BytesIO())
    return file.getvalue()


def old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(str(path))


def labelled(write):
    labels = {"MajorArea": {1: "north", 2: "east", 3: "south", 4: "west"}}
    return lambda path: write(CLEAN, str(path), variable_value_labels=labels)


ROWS = [HEADER, *CLEAN.to_numpy(dtype=object).tolist()]
SEMICOLONS = text(sep=";", decimal=",")
FOR_R = CLEAN.astype({"code": object, "name": object})

READABLE = {
    "plain.csv": text(),
    "upper case extension.CSV": text(),
    "no extension": text(),
    "bom.csv": text().encode("utf-8-sig"),
    "utf-16.txt": text(sep="\t").encode("utf-16"),
    "utf-16 big-endian.csv": b"\xfe\xff" + text().encode("utf-16-be"),
    "utf-16 unmarked.csv": text().encode("utf-16-le"),
    "utf-32.csv": text().encode("utf-32"),
    "windows-1252.csv": SEMICOLONS.encode("cp1252"),
    "decomposed accents.csv": text().replace("Á", "A\u0301"),
    "crlf.csv": text(lineterminator="\r\n"),
    "cr.csv": text(lineterminator="\r"),
    "mixed line ends.csv": text().replace("\n", "\r\n", 7),
    "no final newline.csv": text().rstrip(),
    "semicolons.csv": text(sep=";"),
    "semicolons, decimal commas.csv": SEMICOLONS,
    "tabs.tsv": text(sep="\t"),
    "tabs, decimal commas.txt": text(sep="\t", decimal=","),
    "pipes.txt": text(sep="|"),
    "quoted decimal commas.csv": text(decimal=","),
    "sep line.csv": "sep=;\n" + SEMICOLONS,
    "all quoted.csv": text(quoting=1),
    "thousands commas.csv": text(grouped(",")),
    "thousands points.csv": text(grouped("."), sep=";", decimal=","),
    "thousands spaces.csv": text(grouped(" "), sep=";", decimal=","),
    "thousands no-break spaces.csv": text(grouped("\u202f")),
    "thousands apostrophes.csv": text(grouped("'"), sep=";"),
    "exponents.csv": text(float_format="%.6E"),
    "whole numbers with a point.csv": text(CLEAN.astype({"people": float, "MajorArea": float})),
    "typographic minus.csv": text().replace("-", "\u2212"),
    "trailing minus.csv": re.sub(r"-([0-9.]+)", r"\1-", text()),
    "no zero before the point.csv": text().replace(",0.", ",."),
    "title.csv": "Milk expenditure\n" + text(),
    "title with commas.csv": "Table 1: milk, by area, 1989\n\n" + text(),
    "padded title.csv": padded("Milk", ";") + "\n" + padded("", ";") + "\n" + SEMICOLONS,
    "metadata.csv": "Source,Survey\nYear,1989\n\n" + text(),
    "comments.csv": "# made by a script, on Monday\n" + text(),
    "note.csv": text() + "Source: Survey\n",
    "notes.csv": text() + "\nSource: Survey, 1989\n* provisional\n",
    "padded notes.csv": text() + padded("") + "\n" + padded("Provisional") + "\n",
    "empty rows.csv": lines(lambda rows: ["", *rows[:5], "", "  ", padded(""), *rows[5:], "", ""]),
    "ruled.csv": lines(lambda rows: [rows[0], ",".join(["---"] * 7), *rows[1:]]),
    "repeated header.csv": lines(lambda rows: [*rows[:20], rows[0], *rows[20:]]),
    "total.csv": text() + "Total,41.7,,,,13915650,\n",
    "trailing separator.csv": lines(lambda rows: [row + "," for row in rows]),
    "trailing separator after data.csv": lines(
        lambda rows: [rows[0], *(row + "," for row in rows[1:])]
    ),
    "empty first column.csv": lines(lambda rows: ["," + row for row in rows]),
    "spaces after separators.csv": SEMICOLONS.replace(";", "; "),
    "spaces around cells.csv": text(quoting=1).replace('","', '" , "'),
    "no-break spaces.csv": text(sep="\t").replace("\t", "\xa0\t"),
    "upper case names.csv": text(CLEAN.rename(columns=str.upper)),
    "lower case names.csv": text(CLEAN.rename(columns=str.lower)),
    "names as words.csv": text(CLEAN.rename(columns={"MajorArea": " Major area "})),
    "reordered.csv": text(CLEAN.iloc[:, ::-1]),
    "suppressed elsewhere.csv": text(
        CLEAN.assign(other=np.resize(["1.5", "(X)", "..", "*", "n/a"], 43))
    ),
    "line break in a cell.csv": text(CLEAN.assign(other='two\n"lines"')),
    "pandas index.csv": text(index=True),
    "write.table.txt": as_r_writes(" "),
    "write.table with decimal commas.txt": as_r_writes(" ", dec=","),
    "write.table with tabs.txt": as_r_writes("\t"),
    "write.table without row names.txt": as_r_writes(" ", False),
    "write.csv.csv": '"",' + as_r_writes(","),
    "write.csv2.csv": '"";' + as_r_writes(";", dec=","),
    "aligned.txt": as_r_writes(" ", False).replace('" ', '"    '),
    "packed.csv.gz": gzip.compress(text().encode()),
    "packed.csv.bz2": bz2.compress(text().encode()),
    "plain.xlsx": workbook(ROWS),
    "workbook named as text.csv": workbook(ROWS),
    "text named as a workbook.xls": text(sep="\t"),
    "title and notes.xlsx": workbook([["Milk"], [], *ROWS, [], ["Source: Survey"]]),
    "offset.xlsx": workbook([[], *([None, *row] for row in ROWS)]),
    "second sheet.xlsx": workbook([["About these data"], ["See the next sheet"]], ROWS),
    "numbers as text.xlsx": workbook([list(map(str, row)) for row in ROWS]),
    "codes shown with zeros.xlsx": workbook(
        [[int(r[0]) if r[0].isdigit() else r[0], *r[1:]] for r in ROWS], number_format="00"
    ),
    "old.xls": old_workbook,
    "plain.parquet": CLEAN.to_parquet,
    "stata.dta": lambda path: CLEAN.to_stata(path, write_index=False, version=118),
    "labelled stata.dta": labelled(pyreadstat.write_dta),
    "spss.sav": lambda path: pyreadstat.write_sav(CLEAN, str(path)),
    "labelled spss.sav": labelled(pyreadstat.write_sav),
    "sas.xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
    "saved.rds": lambda path: rdata.write_rds(path, FOR_R),
    "saved.RData": lambda path: rdata.write_rda(path, {"milk": FOR_R, "year": 1989.0}),
}

# Each with the words of its error, and the options that settle it, if any can.
REFUSED = {
    "cyrillic.csv": (
        text(CLEAN.assign(name="Область")).encode("cp1251"),
        "encoding=",
        {"encoding": "cp1251"},
    ),
    "units.csv": (
        lines(lambda rows: [rows[0], ",dollars,dollars,,,,", *rows[1:]]),
        r"skip=\[2\]",
        {"skip": [2]},
    ),
    "two headers.csv": (
        lines(lambda rows: ["a,b,c,d,e,f,g", *rows]),
        "Lines 1 and 2 .*header=",
        {"header": 2},
    ),
    "two sheets.xlsx": (workbook(ROWS, ROWS[:9]), "Choose one with sheet=", {"sheet": "Sheet"}),
    "two tables.RData": (
        lambda path: rdata.write_rda(path, {"a": FOR_R, "b": FOR_R}),
        "'a', 'b'. Choose",
        {"sheet": "b"},
    ),
    "stray line.csv": (
        lines(lambda rows: [*rows[:9], "South region", *rows[9:]]),
        "Line 10 .* has 1 fields",
        {"skip": [10]},
    ),
    "both conventions.csv": (
        text(CLEAN.assign(z="1,25", w="1.234"), sep=";"),
        "'1.234' could have decimals or thousands",
        None,
    ),
    "mixed column.csv": (
        text(sep=";").replace("1.099", "1,09"),
        "mixes decimal points and commas",
        None,
    ),
    "dashes for units.csv": (
        text().replace("\n", "\n,," + ",".join("-" * (len(HEADER) - 2)) + "\n", 1),
        r"skip=\[2\]",
        {"skip": [2]},
    ),
    "no header.csv": (text(header=False), "header=False", None),
    "unquoted comma.csv": (text().replace('"', ""), "Line 3 .* has 8 fields", None),
    "open quote.csv": (text().replace("Area 30", '"Area 30'), "from line 35 on", None),
    "cut short.csv": (text()[:-20], "Line 44 .* has 5 fields", None),
    "duplicated name.csv": (text(header=[*HEADER[:-1], "yi"]), "several columns named 'yi'", None),
    "last area suppressed.csv": (text() + padded("43") + "\n", "missing .* row 43", None),
    "census code.csv": (text().replace("0.163", "-555555555"), "vardir .* is missing", None),
    "brackets.csv": (
        re.sub(r"-([0-9.]+)", r"(\1)", text()),
        "x holds numbers mixed with text",
        None,
    ),
    "empty.csv": ("", "is empty", None),
    "header only.csv": (text(CLEAN[:0]), "no rows", None),
    "binary.csv": (bytes(range(256)), "binary data", None),
    "damaged.xlsx": (workbook(ROWS)[:900], "damaged", None),
    "damaged.csv.gz": (gzip.compress(text().encode())[:200], "damaged", None),
    "damaged.rds": (b"X\n\0\0\0\3 nothing", "saved by R", None),
    "damaged.dta": (text(), "damaged", None),
}


def save(folder, name, content):
    path = folder / name
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def column(frame, name):
    return pd.Series(frame[next(c for c in frame if c.lower() == name)])
