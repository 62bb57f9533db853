import io
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pypdf import PdfReader

from gbst_core.errors import InputError
from gbst_core.render import blocks, style
from gbst_core.render.pdf import typeset

NAMES = ["Größe_é", "年收入", "#panic()", "*a*", "$x$", "<b>y</b>", "a--b", "&amp;", '"q"']
SVG = b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">%s</svg>'


def document(*content):
    return blocks.Document([blocks.Section("one", "Findings", content)])


def pages(pdf):
    return [page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages]


def picture(kind):
    Image.new("RGB", (40, 20), "navy").save(stream := io.BytesIO(), kind)
    return stream.getvalue()


@pytest.mark.parametrize(
    "block",
    [
        blocks.Paragraph(" ".join(NAMES)),
        blocks.Comment(" ".join(NAMES)),
        blocks.Code(" ".join(NAMES)),
        blocks.Bullets(NAMES),
        blocks.KeyFigures([(name, "1") for name in NAMES]),
        blocks.Table(pd.DataFrame(columns=NAMES)),
        blocks.Table(pd.DataFrame({"Column": NAMES})),
        blocks.Chart(style.row_chart("Size", NAMES).add_bar(x=np.arange(9.0), orientation="h")),
    ],
)
def test_names_print_as_typed(block):
    result = typeset(document(block))
    assert [name for name in NAMES if name not in pages(result.pdf)[1]] == []
    assert result.warnings == []
    assert not PdfReader(io.BytesIO(result.pdf)).pages[1].images


def test_a_missing_glyph_is_spelt_out_and_reported():
    result = typeset(document(blocks.Chart(style.row_chart("Size", ["aक"]))))
    assert "U+0915" in result.warnings[0]
    assert "U+0915" in pages(result.pdf)[0]
    assert "a[U+0915]" in pages(result.pdf)[1]


def test_a_long_table_repeats_its_header_on_numbered_pages():
    frame = pd.DataFrame({"Loan": [f"L{n}x" for n in range(120)], "Share": 0.1234})
    first, *rest = pages(typeset(document(blocks.Table(frame))).pdf)
    assert re.search(r"Findings[ .]*2", first)
    assert len(rest) > 1
    for number, page in enumerate(rest, 2):
        assert "Loan Share" in page
        assert f"Page {number} of {len(rest) + 1}" in page
    assert re.findall(r"(L\d+x) 0.1234", "".join(rest)) == list(frame["Loan"])


def test_a_wide_table_goes_on_below_with_its_first_column():
    frame = pd.DataFrame({"Name": ["first"]} | {f"c{n}": [1e9 + n] for n in range(20)})
    page = pages(typeset(document(blocks.Table(frame))).pdf)[1]
    assert page.count("first") > 1
    assert all(f"{1e9 + n:,.0f}" in page for n in range(20))


@pytest.mark.parametrize("logo", [picture("PNG"), picture("JPEG"), SVG % b""], ids=range(3))
def test_title_page_and_preview(logo):
    result = typeset(document(), blocks.Options("Cards", "Risk unit", logo, "Letter"), preview=True)
    reader = PdfReader(io.BytesIO(result.pdf))
    assert (reader.metadata.title, reader.metadata.author) == ("Cards", "Risk unit")
    assert reader.pages[0].mediabox.width == 612
    assert len(result.pages) == len(reader.pages)


@pytest.mark.parametrize(
    "logo",
    [b"", b"text", picture("GIF"), picture("PNG")[:50], SVG % b'<image href="other.png"/>'],
    ids=range(5),
)
def test_a_bad_logo_is_refused(logo):
    with pytest.raises(InputError, match="The logo"):
        typeset(document(), blocks.Options(logo=logo))
