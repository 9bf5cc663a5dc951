"""Small writers of the formats and packings that read_table takes."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import tarfile
import zipfile
from xml.sax.saxutils import escape

import xlwt


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(name, data):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo(name)
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


PACKINGS = {
    "": lambda name, data: data,
    ".gz": lambda name, data: gzip.compress(data),
    ".bz2": lambda name, data: bz2.compress(data, 3),
    ".xz": lambda name, data: lzma.compress(data, preset=0),
    ".zip": lambda name, data: zipped({"README.txt": "About", f"data/{name}": data}),
    ".tar.gz": tarred,
}


def xls(rows, formats=(), merged=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    raised = xlwt.easyfont("escapement superscript")
    styles = {j: xlwt.easyxf(num_format_str=pattern) for j, pattern in enumerate(formats)}
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if isinstance(value, tuple):
                sheet.write_rich_text(i, j, [value[0], (value[1], raised)])
            elif value is not None:
                sheet.write(i, j, value, styles.get(j, xlwt.Style.default_style))
    for corners in merged:
        sheet.merge(*corners)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows, row_attributes=""):
    def cell(value):
        if isinstance(value, datetime.date):
            return f'<table:table-cell office:value-type="date" office:date-value="{value}"/>'
        if isinstance(value, str):
            return f"<table:table-cell><text:p>{escape(value)}</text:p></table:table-cell>"
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rest = '<table:table-cell table:number-columns-repeated="16000"/>'
    body = "".join(
        f"<table:table-row {row_attributes}>{''.join(map(cell, row))}{rest}</table:table-row>"
        for row in rows
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="data">{body}'
        f'<table:table-row table:number-rows-repeated="1000000">{rest}</table:table-row>'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content})


def dbf(rows, encoding="utf-8"):
    names, *body = rows
    size = 24
    data = struct.pack(
        "<4BIHH20x", 3, 120, 1, 1, len(body), 33 + 32 * len(names), 1 + size * len(names)
    )
    for name, value in zip(names, body[0], strict=True):
        kind = b"C" if isinstance(value, str) else b"N"
        data += struct.pack("<11sc4xB15x", name.encode(), kind, size)
    records = (b" " + b"".join(str(v).encode(encoding).ljust(size) for v in row) for row in body)
    return data + b"\r" + b"".join(records) + b"\x1a"


def sas_catalogue(formats):
    """A 32-bit, little-endian .sas7bcat: a header, an index on page 2 and each format on a page."""
    size = 4096
    header = bytearray(size)
    header[12:32] = bytes.fromhex("c2ea8163 b31411cf bd920800 09c7318c 181f1011")
    header[37], header[70] = 1, 20  # The byte order, and UTF-8.
    struct.pack_into("<2d", header, 164, 2e9, 2e9)  # Its dates. Windows has none before 1970.
    struct.pack_into("<3I8x8s", header, 196, size, size, 3 + len(formats), b"9.0401M0")
    index, pages = bytearray(size), []
    for number, (name, labels) in enumerate(formats.items()):
        struct.pack_into("<4sIH40xc", index, 856 + 212 * number, b"XLSR", 4 + number, 16, b"O")
        block = struct.pack("<8x8s22x2I60x", name.encode().ljust(8), len(labels), len(labels))
        for place, code in enumerate(labels):
            value = code.encode().ljust(16) if name[0] == "$" else struct.pack(">d", -float(code))
            block += struct.pack("<2xH6xI8x", 16 + len(value), place) + value
        for label in labels.values():
            block += struct.pack("<8xH", len(label.encode())) + label.encode() + b"\0"
        pages.append((struct.pack("<22xH8x", len(block)) + block).ljust(size, b"\0"))
    return b"".join([header, bytes(size), index, bytes(size), *pages])
