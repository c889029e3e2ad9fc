"""Lists and times as messages give them."""

import re
from collections.abc import Iterable


def first_few(items: Iterable[str], most: int) -> str:
    """Up to `most` items, and a count of the rest: "a, b and 3 more"."""
    every = list(items)
    shown = ", ".join(every[:most])
    return f"{shown} and {len(every) - most} more" if len(every) > most else shown


def listed(names: Iterable[str]) -> str:
    """The first few names, for a note or a fault."""
    return first_few(names, 8)


def distinct_reasons(failures: Iterable[tuple[str, str]], most: int = 3) -> list[str]:
    """From what failed and why: "WHAT: WHY" for the first with each reason, up to `most`, and a count of the rest.

    Reasons that differ only in their numbers are one, unless those are of lines in a file.
    """
    firsts: dict[str, str] = {}
    for what, why in failures:
        firsts.setdefault(re.sub(r"(line \d+)|-?\d[\d.]*", r"\1", why), f"{what}: {why}")
    texts = list(firsts.values())
    return texts[:most] + [f"Other reasons: {len(texts) - most}, which the report lists"] * (len(texts) > most)


def clock(time_s: float) -> str:
    """Hours and minutes since the start."""
    return f"{int(time_s // 3600):02d}:{int(time_s % 3600 // 60):02d}"
