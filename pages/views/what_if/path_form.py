"""The controls that make a path of the economy: shaped, replayed from history, or uploaded."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import streamlit as st

from gbst_core.analysis.scenarios import starting_paths
from gbst_core.errors import InputError
from gbst_core.models.economy.effects import Economy
from gbst_core.models.economy.paths import Downturn, FilePath, MacroPath, Replay, on_path
from gbst_core.portfolio.columns.dates import format_months, month_of
from gbst_core.portfolio.files.detect import SUFFIXES
from gbst_core.portfolio.macro import Macro
from gbst_core.utils.cache import cached
from gbst_core.utils.formatting import format_list
from pages.widgets import display
from pages.widgets.text import escape

_KINDS = {Downturn.kind: "Shape", Replay.kind: "Replay", FilePath.kind: "Upload", "none": "None"}
_MAX_UPLOAD_MB = 20

_worst_replay = cached(maxsize=16)(starting_paths.worst_replay)


def initial_path(economy: Economy) -> Downturn:
    return starting_paths.worst_downturn(economy, starting_paths.series_followed(economy)[0])


def show(economy: Economy, start: MacroPath | None, key: str) -> MacroPath | None:
    """Draw the controls, starting from a path, and return the one that they hold."""
    with st.container(border=True):
        if start is not None and not isinstance(start, FilePath):
            try:
                on_path(economy, start)
            except InputError as error:  # it was made with another model
                display.warnings([f"The earlier path is left out. {error}"])
                start = None
        kind = st.segmented_control(
            "Path of the economy",
            list(_KINDS),
            default=start.kind if start else "none",
            format_func=_KINDS.__getitem__,
            key=f"{key}-kind",
            required=True,
        )
        if kind == Downturn.kind:
            return _ask_downturn(economy, start if isinstance(start, Downturn) else None, key)
        if kind == Replay.kind:
            return _ask_replay(economy, start if isinstance(start, Replay) else None, key)
        if kind == FilePath.kind:
            return _ask_file(economy, start if isinstance(start, FilePath) else None, key)
        return None


def _ask_downturn(economy: Economy, start: Downturn | None, key: str) -> Downturn:
    names = starting_paths.series_followed(economy)
    name = given = economy.effects_of(start.series)[0].driver.series if start else names[0]
    if len(names) > 1:
        tip = "The model's other series move with it, as their yearly changes did in its history."
        name = st.selectbox("Series", names, names.index(given), key=f"{key}-series", help=tip)
    worst = starting_paths.worst_downturn(economy, name)
    start = start if start and name == given else worst
    if worst.is_share:
        unit, low, high, step = 100, -70.0, 70.0, 1.0
    else:
        unit, step = 1, starting_paths.depth_step(worst.depth)
        low, high = -2 * abs(worst.depth), 2 * abs(worst.depth)
    depth = round(unit * float(start.depth), 10)
    depth = st.slider(
        f"Depth: change in {escape(name)}{', in %' if worst.is_share else ''}",
        min(low, depth),
        max(high, depth),
        depth,
        step,
        "%g",
        key=f"{key}-depth-{name}",
        help=escape(
            f"At the trough, from its value at the as-of date. It starts as deep as the worst "
            f"{worst.months_to_trough} months of the model's history."
        ),
    )
    return replace(
        start,
        depth=round(depth / unit, 12),
        months_to_trough=_ask_months("Months to the trough", start.months_to_trough, 60, key),
        months_to_recover=_ask_months("Months to recover", start.months_to_recover, 120, key),
    )


def _ask_replay(economy: Economy, start: Replay | None, key: str) -> Replay | None:
    months = _ask_months("Months to replay", start.months if start else Replay.months, 120, key)
    if (worst := _worst_replay(economy, months)) is None:
        raise InputError(f"The model's history has no stretch of {months} months. Replay fewer.")
    chosen = st.session_state.get(f"{key}-first", start.first if start else worst.first)
    starts = starting_paths.replay_starts(economy, months)
    if start and start.months == months:
        starts = sorted({*starts, start.first})
    # A longer stretch may no longer fit after the chosen month.
    st.session_state[f"{key}-first"] = chosen if chosen in starts else worst.first
    first = starts[0]
    if len(starts) > 1:
        first = st.select_slider("Starting in", starts, key=f"{key}-first")
    month = int(month_of(worst.first))
    st.caption(f"The worst stretch for these loans is {format_months(month, month + months - 1)}.")
    return Replay(first, months)


def _ask_file(economy: Economy, start: FilePath | None, key: str) -> FilePath | None:
    uploads = st.file_uploader(
        "Scenario file",
        [suffix.lstrip(".") for suffix in SUFFIXES],
        accept_multiple_files=True,
        key=f"{key}-file",
        max_upload_size=_MAX_UPLOAD_MB,
        help="Laid out as a macro history is, such as one of the Federal Reserve's scenarios.",
    )
    if uploads:
        macros = _read(tuple((upload.name, upload.getvalue()) for upload in uploads))
        place = 0
        if len(macros) > 1:
            place = st.selectbox("Scenario", range(len(macros)), 0, lambda at: macros[at].name)
        display.warnings(macros[place].warnings)
        start = starting_paths.file_path(economy, macros[place])
    if start is None:
        names = format_list(map(repr, economy.history.names))
        st.caption(escape(f"It needs {names} from {format_months(economy.today + 1)} on."))
        return None
    series = start.macro.series
    first, last = (min(s.first for s in series), max(s.last for s in series)) if series else (0, 0)
    st.caption(
        escape(
            f"{start.macro.name or 'The file'} runs from {format_months(first, last)}, and the "
            f"loans are as of {format_months(economy.today)}."
        )
    )
    is_moved = st.checkbox(
        "Start it at the as-of date",
        start.start_at_as_of,
        key=f"{key}-moved-{hash(start.macro)}",
        help="Its first period becomes the one after the as-of date, and its moves start from "
        "each series' value then.",
    )
    return replace(start, start_at_as_of=is_moved)


def _ask_months(label: str, value: int, most: int, key: str) -> int:
    return st.slider(label, 1, max(most, value), value, key=f"{key}-{label}")


@cached(maxsize=4)
def _read(files: tuple[tuple[str, bytes], ...]) -> list[Macro]:
    with TemporaryDirectory() as folder:
        paths = [Path(folder, str(at), Path(name).name) for at, (name, _) in enumerate(files)]
        for path, (_, content) in zip(paths, files, strict=True):
            path.parent.mkdir()
            path.write_bytes(content)
        return starting_paths.read_scenarios(paths)
