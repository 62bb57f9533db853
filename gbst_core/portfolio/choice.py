"""Which of a workbook's sheets, or of an archive's files, is read."""

from gbst_core.portfolio.book import Log
from gbst_core.portfolio.mapping import Mapping, MappingError


def choose_part(sizes: dict[str, int], what: str, mapping: Mapping, log: Log) -> str:
    """The one that the mapping names, or else the largest."""
    listed = ", ".join(f"'{name}'" for name in sizes)
    if mapping.sheet is not None and mapping.sheet not in sizes:
        raise MappingError(
            f"There is no {what} '{mapping.sheet}'. Set 'sheet' in the mapping to one of {listed}.",
            "sheet",
        )
    chosen = mapping.sheet or max(sizes, key=lambda name: sizes[name])
    if mapping.sheet is None and sum(size > 0 for size in sizes.values()) > 1:
        log.warn(
            f"Of {listed}, only the largest {what}, '{chosen}', was read. To read another, set "
            "'sheet' in the mapping."
        )
    log.reading["sheet"] = chosen
    return chosen
