"""Writes the simplest sas7bdat file (32-bit, uncompressed), since no library writes any."""

import struct

import pandas as pd

_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
PAGE = 4096
_TEXT_WIDTH = 24


def sas7bdat(table, encoding="utf-8", encoding_code=20):
    texts, names, attributes, formats, columns = bytearray(28), b"", b"", [], []

    def stored(text):
        at = len(texts)
        texts.extend(text.encode().ljust(-(-len(text) // 4) * 4))
        return struct.pack("<3H", 0, at, len(text))

    row_length = 0
    for name, column in table.items():
        is_date, is_text = column.dtype.kind == "M", column.dtype.kind == "O"
        values = (column - pd.Timestamp("1960-01-01")).dt.days if is_date else column
        width = _TEXT_WIDTH if is_text else 8
        columns.append(
            [v.encode(encoding).ljust(width) if is_text else struct.pack("<d", v) for v in values]
        )
        names += stored(name) + bytes(2)
        attributes += struct.pack("<2IHBx", row_length, width, 4, 2 if is_text else 1)
        shown = stored("DATE" if is_date else "")
        formats.append(b"\xfe\xfb\xff\xff" + bytes(30) + shown + bytes(12))
        row_length += width
    texts.extend(bytes(8))
    struct.pack_into("<H", texts, 0, len(texts) - 8)

    def listing(signature, items):
        return signature + struct.pack("<H6x", len(items) + 8) + items + bytes(8)

    size = bytearray(b"\xf7" * 4 + bytes(476))
    struct.pack_into("<2I8x2I", size, 20, row_length, len(table), table.shape[1], 0)
    subheaders = [
        size,
        b"\xf6" * 4 + struct.pack("<2I", table.shape[1], 0),
        b"\xfd\xff\xff\xff" + texts,
        listing(b"\xff\xff\xff\xff", names),
        listing(b"\xfc\xff\xff\xff", attributes),
        *formats,
    ]
    about, end = bytearray(PAGE), PAGE
    struct.pack_into("<3H", about, 16, 0, len(subheaders), len(subheaders))
    for place, subheader in enumerate(subheaders):
        end -= len(subheader)
        about[end : end + len(subheader)] = subheader
        struct.pack_into("<2I", about, 24 + 12 * place, end, len(subheader))

    rows, per_page = [b"".join(row) for row in zip(*columns, strict=True)], 4000 // row_length
    pages = [about]
    for first in range(0, len(rows), per_page):
        some = rows[first : first + per_page]
        pages.append((struct.pack("<16x2H4x", 256, len(some)) + b"".join(some)).ljust(PAGE, b"\0"))
    header = bytearray(_MAGIC.ljust(1024, b"\0"))
    header[37], header[39], header[70] = 1, ord("1"), encoding_code
    header[216:224] = b"9.0401M0"
    struct.pack_into("<3I", header, 196, 1024, PAGE, len(pages))
    return b"".join([header, *pages])
