"""Counts and lists as a sentence gives them."""

from collections.abc import Iterable


def counted(number: int, noun: str) -> str:
    """'1 loan', '2,000 loans'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], last: str = "and", most: int | None = None) -> str:
    """'a', 'a and b', 'a, b and c'. Beyond `most` names: 'a, b and 7 more'."""
    shown = list(names)
    if most is not None and len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    if len(shown) < 2:
        return "".join(shown)
    # "Cox, ridge" must not read as two names.
    comma = "; " if any(", " in name for name in shown) else ", "
    return f"{comma.join(shown[:-1])} {last} {shown[-1]}"
