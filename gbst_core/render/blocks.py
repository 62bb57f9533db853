"""What a document says, apart from how it looks. Every string is plain text and prints as typed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd
import plotly.graph_objects as go

from gbst_core.utils.formatting import FormattedTable

PAPERS = ("A4", "Letter")


@dataclass(frozen=True)
class Heading:
    """A subheading within a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Note:
    """Small print, such as why something was left out."""

    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class KeyFigures:
    """Headline numbers, four to a row: (label, value) or (label, value, small print)."""

    items: Sequence[tuple[str, ...]]


@dataclass(frozen=True)
class Table:
    """A frame without its index.

    Blanks print as a dash. In the columns named by `lights`, the cells green, amber and red get
    a dot of their colour.
    """

    frame: pd.DataFrame
    caption: str = ""
    lights: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    """A Plotly figure, redrawn as vectors."""

    figure: go.Figure
    caption: str = ""


@dataclass(frozen=True)
class Caution:
    """A warning, in a box."""

    text: str


@dataclass(frozen=True)
class Comment:
    """The analyst's own words, set apart from the generated ones."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


Block = Heading | Paragraph | Note | Bullets | KeyFigures | Table | Chart | Caution | Comment | Code


@dataclass
class SectionContent:
    """A section's blocks, its sentences for the summary, and the warnings that it raised."""

    blocks: list[Block] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Section:
    """A numbered part of a document. The first has its pages to itself."""

    key: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    """Sections after a title page, which holds the subtitle, (name, value) `facts` and notice."""

    sections: Sequence[Section]
    subtitle: str = ""
    facts: Sequence[tuple[str, str]] = ()
    notice: str = ""


@dataclass(frozen=True)
class Options:
    """The reader's choices for the title page and the paper. `logo` is a PNG, JPEG or SVG file."""

    title: str = "Credit risk model report"
    author: str = ""
    logo: bytes | None = None
    paper: str = "A4"


# These return a `Block`, so that a list begun with one kind can take any other.


def heading(text: str) -> Block:
    return Heading(text)


def paragraph(text: str) -> Block:
    return Paragraph(text)


def note(text: str) -> Block:
    return Note(text)


def warning(text: str) -> Block:
    return Caution(text)


def code(text: str) -> Block:
    return Code(text)


def bullets(items: Iterable[str]) -> Block:
    return Bullets(list(items))


def figures(items: Iterable[tuple[str, str]]) -> Block:
    return KeyFigures(list(items))


def table(rows: pd.DataFrame | FormattedTable, title: str, remark: str = "") -> Block:
    """Return a table whose caption is its title and, as further sentences, the remark."""
    frame = rows.text() if isinstance(rows, FormattedTable) else rows
    return Table(frame, f"{title}. {remark}".strip())


def chart(figure: go.Figure, title: str, remark: str = "") -> Block:
    """Return a chart whose caption is its title and, as further sentences, the remark."""
    return Chart(figure, f"{title}. {remark}".strip())
