"""Lists and times as messages give them."""

from collections.abc import Iterable


def first_few(items: Iterable[str], most: int) -> str:
    """Up to `most` items, and a count of the rest: "a, b and 3 more"."""
    every = list(items)
    shown = ", ".join(every[:most])
    return f"{shown} and {len(every) - most} more" if len(every) > most else shown


def listed(names: Iterable[str]) -> str:
    """The first few names, for a note or a fault."""
    return first_few(names, 8)


def clock(time_s: float) -> str:
    """Hours and minutes since the start."""
    return f"{int(time_s // 3600):02d}:{int(time_s % 3600 // 60):02d}"
