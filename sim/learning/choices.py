"""Choosing readings and set-points by name."""

from collections.abc import Mapping, Sequence
from typing import Any

from hcng_base.errors import InputError, suggest
from scenarios.checks.targets import matching

# Names, in which * stands for any text. A mapping also gives each of them a scale, or None for the case's own.
Choice = str | Sequence[str] | Mapping[str, Any]


def chosen(parameter: str, choice: Choice, known: list[str], noun: str) -> dict[str, Any]:
    """Each known name that the choice covers, in the choice's order, with the scale given for it or else None.

    An element's name, as "station/electrolyser", covers all of its quantities.
    """
    patterns = [choice] if isinstance(choice, str) else choice
    if not (isinstance(patterns, Sequence | Mapping) and all(isinstance(pattern, str) for pattern in patterns)):
        raise InputError(f"`{parameter}` is {choice!r:.60}; expected a list of names, or a dict of scales by name")
    scales: dict[str, Any] = {}
    for pattern in patterns:
        names = matching(pattern, known) or matching(f"{pattern}/*", known)
        if not names:
            raise InputError(f"`{parameter}`: no {noun} is named {pattern!r}; {suggest(pattern, known)}")
        scales |= dict.fromkeys(names, choice[pattern] if isinstance(choice, Mapping) else None)
    return scales
