"""Shorthand for the document's blocks."""

from collections.abc import Iterable

import pandas as pd
import plotly.graph_objects as go

from gbst_core.report.pdf import document
from gbst_core.report.pdf.document import Block


def heading(text: str) -> Block:
    return document.Heading(text)


def paragraph(text: str) -> Block:
    return document.Paragraph(text)


def note(text: str) -> Block:
    return document.Note(text)


def warning(text: str) -> Block:
    return document.Caution(text)


def code(text: str) -> Block:
    return document.Code(text)


def bullets(items: Iterable[str]) -> Block:
    return document.Bullets(list(items))


def figures(items: Iterable[tuple[str, str]]) -> Block:
    return document.KeyFigures(list(items))


def table(frame: pd.DataFrame, title: str, remark: str = "") -> Block:
    return document.Table(frame, f"{title}. {remark}".strip())


def chart(figure: go.Figure, title: str, remark: str = "") -> Block:
    return document.Chart(figure, f"{title}. {remark}".strip())
