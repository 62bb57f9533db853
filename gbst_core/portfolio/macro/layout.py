"""A macro file's table, with dates down or across, as a row for each value."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.dates import MONTHS
from gbst_core.portfolio.columns.numbers import ParsedNumbers, parse_numbers
from gbst_core.portfolio.files.detect import CUT_SHORT, read_table, read_top
from gbst_core.portfolio.files.sources import Source
from gbst_core.portfolio.files.table import NO_VALUE, RawTable, is_text
from gbst_core.portfolio.macro.periods import read_periods
from gbst_core.portfolio.macro.series import folded
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog

# What a column holds, by its `folded` name. The first that matches decides.
_ROLES = {
    "scenario": "(scenario|szenario|escenario)(name|id)?",
    "region": "(region|state|province|county|country|area|refarea|geo|geography|msa|cbsa|metro"
    "|district|territory|location|bundesland|land|zip|postcode)(name|code|id)?",
    "series": "(series|variable|indicator|measure|metric|driver|factor|item)(name|code|id)?|name",
    "year": "year|yr|jahr|annee|ano",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "month": "month|monat|mois|mes",
    "date": ".*date|datum|fecha|data|(time)?period[eo]?|time|day|week(ending)?|yearmonth|asof",
    "remark": "units?|source|notes?|comments?|freq(uency)?|description|(obs)?status|realtime.*"
    "|weight|probability",
}
_GENERIC = re.compile(
    r"(obs|observation)?(values?)?|val|wert|valeur|valor|rate|level|index|column\d+"
)
_SCENARIO = re.compile(
    r"base(line|case)?|central|(severe(ly)?)?adverse|severe|(up|down)side|(opti|pessi)mistic"
)
_OF_LOANS = re.compile(
    r"(loan|account|borrower|customer|member|contract|application)(id|no|number|identifier)"
    r"|loanstatus|loanam(oun|n)t|originationdate|dayspastdue"
)
_COUNTRY = re.compile("country|refarea|geo|location")
_NATIONAL = ("national", "nationwide", "all", "total", "country", "wholecountry", "allregions")
_BLANKS = (*NO_VALUE, "..", "...", "…", ":", "nd")  # as statistical offices write them
_TITLE_ROWS, _GLANCE_ROWS = 12, 2_000
_NO_DATES = (
    "It has no column or row of dates beside named series. Give a header such as "
    "'date,Unemployment rate', and dates such as 2022-03-31, 2022-03 or 2022 Q1."
)


def read_cells(path: Path, log: ReadingLog) -> pd.DataFrame:
    """Return each value with its `scenario`, `series`, `region`, `day`, `step`, `date` and `row`.

    `date` is as the file writes it, and `step` is the months that it names, or 0. A series that the
    file does not name is blank.
    """
    failure = InputError(_NO_DATES)
    # Dates across can look like a row of values, so the header may have to be searched for.
    for header_row in (None, *range(1, _TITLE_ROWS + 1)):
        mapping, own = Mapping(header_row=header_row), ReadingLog()
        try:
            table = read_top(Source(path), mapping, own)
        except ValueError as error:  # such as that the row is blank
            if header_row is None and not isinstance(error, MappingError):
                failure = InputError(re.sub(r"\bloan(?=s?\b)", "date", str(error)))
            continue
        if (cells := _glance(table, header_row is None)) is None:
            if len(table) > _GLANCE_ROWS:
                break
            continue
        if CUT_SHORT in own.reading:
            table = read_table(path, mapping, own)
        if len(table) > _GLANCE_ROWS or CUT_SHORT in own.reading:
            cells = _unfold(_texts(table, len(table)), header_row is None)
        if cells is not None:
            for warning in own.warnings:
                log.warn(warning.replace("set 'sheet' in the mapping", "save it by itself"))
            return _with_numbers(cells, own.reading.get("separator", ","))
    raise failure


def _glance(table: RawTable, is_header_found: bool) -> pd.DataFrame | None:
    """Unfold the top of a table, so that no time is spent on a file of loans."""
    if column := next((name for name in table.columns if _OF_LOANS.fullmatch(folded(name))), None):
        raise InputError(
            f"It looks like a file of loans, as it has the column '{column}'. Give a file of "
            "economic series, with a value for each date."
        )
    cells = _unfold(_texts(table, _GLANCE_ROWS), is_header_found)
    key = ["scenario", "series", "region", "day"]
    if cells is not None and cells.drop_duplicates([*key, "text"]).duplicated(key).mean() > 0.8:
        raise InputError(
            "Its dates repeat with other values, as in a file of loans. Give one value for each "
            "date, or tell the rows apart in a column named Region, Series or Scenario."
        )
    return cells


def _texts(table: RawTable, rows: int) -> pd.DataFrame:
    """Return a table's first rows as trimmed text, under their numbers."""
    texts = {}
    for name, cells in table.columns.items():
        column = Column(name, cells[:rows])
        values = column.values
        if not is_text(cells):  # a fourth decimal shows that 1.234 is no thousand
            values = pc.replace_substring_regex(values, r"\.\d{3}$", r"\00")
        texts[name] = values.take(column.codes).to_pylist()
    return pd.DataFrame(texts, index=table.rows[:rows], dtype=object)


def _role(name: str) -> str | None:
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, folded(name))), None)


def _is_filled(texts: pd.Series) -> pd.Series:
    return ~texts.str.lower().isin(_BLANKS)


def _is_label(texts: pd.Series) -> bool:
    """Tell whether a column holds words. One with a few slips among its numbers does not."""
    filled = texts[_is_filled(texts)]
    return len(filled) > 0 and filled.str.match(r"\W*[^\W\d]").mean() > 0.5


def _unfold(table: pd.DataFrame, is_header_found: bool) -> pd.DataFrame | None:
    """Return a row for each filled cell of a series, or None if the table has no dates."""
    roles = {name: _role(name) for name in table}
    dated = [name for name, day in zip(table, read_periods([*table])[0], strict=True) if day == day]
    if len(dated) >= 2 and dated[-1] != table.columns[0] and not _has_dates(table.iloc[:, 0]):
        return _across(table, roles, dated)
    if not is_header_found and not {"date", "year", "quarter", "month"} & {*roles.values()}:
        return None
    return _down(table, roles)


def _has_dates(texts: pd.Series) -> bool:
    filled = texts[_is_filled(texts)][:200]
    return 2 * (~np.isnat(read_periods(filled.tolist())[0])).sum() > len(filled)


def _across(table: pd.DataFrame, roles: dict[str, str | None], dated: list[str]) -> pd.DataFrame:
    names = list(table)
    before = names[: names.index(dated[0])]
    for place, name in enumerate(names):
        is_among_dates = len(before) < place < names.index(dated[-1]) or re.match(r"\w?\d", name)
        if is_among_dates and name not in dated and _is_filled(table[name]).any():
            raise InputError(
                f"The heading '{name}' repeats a date, or is not one like the others. Give each "
                "column a date of its own, such as 2022 Q1."
            )
    if "series" not in roles.values():
        unknown = (n for n in before if roles[n] in (None, "date", "year", "quarter", "month"))
        if name := next((name for name in unknown if _is_label(table[name])), None):
            roles = roles | {name: "series"}
    labels = _labels(table, roles)
    # A scenario's name heads the rows of its series, or stands for the file's only one.
    is_scenario = labels["series"].map(lambda name: bool(_SCENARIO.fullmatch(folded(name))))
    if is_scenario.any() and "scenario" not in roles.values():
        labels["scenario"] = _filled_down(labels["series"].where(is_scenario, ""))
        labels["series"] = labels["series"].where(~is_scenario, "")
    days, steps = read_periods(dated)
    return _stack(
        labels.assign(date=name, day=day, step=step, text=table[name])
        for name, day, step in zip(dated, days, steps, strict=True)
    )


def _down(table: pd.DataFrame, roles: dict[str, str | None]) -> pd.DataFrame | None:
    if (found := _find_dates(table, roles)) is None:
        return None
    source, dates = found
    valued = [n for n in table if n != source and not roles[n] and not _is_label(table[n])]
    if valued[:1] == ["column 1"]:  # the numbers of the rows, as pandas and R write them
        valued.pop(0)
    valued = [name for name in valued if not _repeats_dates(table[name])]
    if not valued:
        raise InputError("It has dates but no column of numbers. Add a column for each series.")
    days, steps = read_periods(dates.tolist())
    has_numbers = table[valued].apply(lambda texts: texts.str.match(r"\W*\d")).any(axis=1)
    if (undated := np.isnat(days) & has_numbers).any():
        row = undated.idxmax()
        raise InputError(
            f"Column '{source}' has '{dates[row][:40]}' in row {row}, which is not a date like the "
            "others. Correct it, or delete the row."
        )
    labels = _labels(table, roles)
    if labels.drop(columns="row").assign(day=days)[has_numbers].duplicated().any():
        labels = _labels(table, roles | _guess_divider(table.drop(columns=source), roles))
    labels = labels.assign(date=dates, day=days, step=steps)[~np.isnat(days)]
    table, dates = table.loc[labels.index], labels["date"]

    if (steps == 12).any() and len(parts := [n for n in valued if _is_part_of_year(n)]) > 1:
        cells = _stack(labels.assign(date=dates + f" {name}", text=table[name]) for name in parts)
        cells["day"], cells["step"] = read_periods(cells["date"].tolist())
        return cells

    are_scenarios = any(_SCENARIO.fullmatch(folded(name)) for name in valued)

    def heading(name: str) -> dict[str, str]:
        if are_scenarios and "scenario" not in roles.values():
            return {"scenario": name}
        if _GENERIC.fullmatch(folded(name)) and len(valued) == 1:
            return {}
        if "series" not in roles.values():
            return {"series": name}
        return {"region": name} if len(valued) > 1 else {}

    return _stack(labels.assign(text=table[name], **heading(name)) for name in valued)


def _is_part_of_year(name: str) -> bool:
    """Tell whether a column is headed by a month or a quarter, such as Jan or Q1."""
    return folded(name) in MONTHS or bool(re.fullmatch("(q|qtr)[1-4]", folded(name)))


def _guess_divider(table: pd.DataFrame, roles: dict[str, str | None]) -> dict[str, str | None]:
    """Return the role of the one unknown column of words, which may be why dates repeat."""
    unknown = [n for n in table if not roles[n] and _is_label(table[n]) and table[n].nunique() > 1]
    if len(unknown) != 1:
        return {}
    is_scenario = any(_SCENARIO.fullmatch(folded(text)) for text in table[unknown[0]].unique())
    role = "scenario" if is_scenario else "region"
    return {} if role in roles.values() else {unknown[0]: role}


def _repeats_dates(texts: pd.Series) -> bool:
    """Tell whether a column is a second one of dates, such as each period's end."""
    return bool(
        texts.str.match(r"\d+[-/.]\d+[-/.]\d\d|\d{4}\W*([-QMqm]\d|[A-Za-z]{3})").mean() > 0.5
    ) and (_has_dates(texts))


def _find_dates(table: pd.DataFrame, roles: dict[str, str | None]) -> tuple[str, pd.Series] | None:
    """Return the column of dates and its texts, joined to the year's if that has its own."""
    named = {role: name for name, role in reversed(roles.items())}
    options = [(name, table[name]) for name in table if roles[name] in ("date", "month", "quarter")]
    if year := named.get("year"):
        years = _filled_down(table[year])
        for name, parts in options.copy():
            mark = "Q" if roles[name] == "quarter" else ""
            options.append((name, years + " " + parts.str.replace(r"^(?=\d$)", mark, regex=True)))
        options.append((year, table[year]))
    options.sort(key=lambda option: -option[1].nunique())  # and not the date of publication
    options += [
        (name, table[name])
        for place, name in enumerate(table)
        if not roles[name] and (not place or _is_label(table[name]) or _repeats_dates(table[name]))
    ]
    return next((option for option in options if _has_dates(option[1])), None)


def _labels(table: pd.DataFrame, roles: dict[str, str | None]) -> pd.DataFrame:
    """Return each row's scenario, series and region, which are blank if no column gives them."""
    named = {role: name for name, role in reversed(roles.items())}
    labels = pd.DataFrame({"row": table.index}, index=table.index)
    for role in ("scenario", "series", "region"):
        texts = table[named[role]] if role in named else pd.Series("", table.index, object)
        labels[role] = texts if role == "region" else _filled_down(texts)
    if not _COUNTRY.match(folded(named.get("region", ""))):
        labels.loc[labels["region"].map(folded).isin(("us", "usa", "unitedstates")), "region"] = ""
    elif len({*labels["region"]} - {""}) == 1:  # one country's file may name it in every row
        labels["region"] = ""
    return labels


def _filled_down(texts: pd.Series) -> pd.Series:
    """Repeat each text in the blanks under it, as a merged cell has it only in its first row."""
    return texts.groupby((texts != "").cumsum()).transform("first")


def _stack(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    cells = pd.concat(parts, ignore_index=True)
    for role in ("scenario", "series", "region"):
        spellings: dict[str, str] = dict.fromkeys(_NATIONAL if role == "region" else (), "")
        same = {
            t: spellings.setdefault(folded(t), " ".join(t.split())) for t in cells[role].unique()
        }
        cells[role] = cells[role].map(same)
    return cells[_is_filled(cells["text"])].reset_index(drop=True)


def _with_numbers(cells: pd.DataFrame, separator: str) -> pd.DataFrame:
    """Add each cell's `value`, with the decimal mark that its series or else its file shows."""
    if cells.empty:
        raise InputError("It has dates but no values. Add the series' values.")
    parsed = parse_numbers(pa.array(cells["text"].tolist(), pa.string()))
    values = np.full(len(cells), np.nan)

    def refuse(rows: np.ndarray, problem: str) -> None:
        if len(rows):
            cell = cells.iloc[rows[0]]
            name = f"'{cell['series']}'" if cell["series"] else "The series"
            where = f"for {cell['date']} in row {cell['row']}"
            raise InputError(f"{name} has '{cell['text'][:40]}' {where}, {problem}.")

    refuse(np.flatnonzero(~parsed.readable), "which is not a number. Correct it, or leave it blank")
    for rows in cells.groupby("series").indices.values():
        own = ParsedNumbers(parsed.with_point[rows], parsed.with_comma[rows])
        marks = own.marks or parsed.marks or ({"."} if separator == "," else set())
        if len(marks) != 1:
            refuse(
                rows[own.in_doubt],
                "where the mark may be a decimal mark or separate thousands. Write the numbers "
                "without thousands marks, and with another number of decimals than three",
            )
        values[rows] = own.read(min(marks, default="."))
    return cells.assign(value=values)
