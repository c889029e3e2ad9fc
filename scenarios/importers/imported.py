"""What every network reader returns, and the limits that they share."""

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from hcng_base.errors import InputError
from hcng_base.files import reading

Raw = dict[str, Any]  # a table of a case, before it is checked

LARGEST_FILE_MB = 50
MOST_ELEMENTS = 100_000  # nodes and connections together
MOST_FAULTS = 30  # later ones are only counted, so no remedy is sought for them


class Imported(NamedTuple):
    case: Raw  # for `scenarios.loading.build_case`
    notes: list[str]  # what was assumed or left out, a sentence each


def read_limited(path: Path) -> bytes:
    with reading(path), path.open("rb") as file:
        data = file.read(LARGEST_FILE_MB * 10**6 + 1)
    if len(data) > LARGEST_FILE_MB * 10**6:
        raise InputError(f"{path}: is larger than {LARGEST_FILE_MB} MB, the limit for a network file; check the path")
    return data


def read_text(path: Path) -> str:
    """UTF-8, 16 or 32, with any line ends. Other bytes become U+FFFD, which `Draft` refuses in a name."""
    data = read_limited(path)
    return re.sub(r"\r+\n?", "\n", data.decode(json.detect_encoding(data), "replace")).strip("\ufeff\x1a")


def refuse_any(origin: object, faults: list[str]) -> None:
    if faults:
        more = [f"and {len(faults) - MOST_FAULTS} more"] if len(faults) > MOST_FAULTS else []
        raise InputError.listing(origin, faults[:MOST_FAULTS] + more)


def check_scale(scale: float) -> None:
    if not 0 <= scale < math.inf:
        raise InputError(f"the scale is {scale}; expected a factor of 0 or more, such as 0.8")


def tidy(value: Any) -> Any:
    """Without the last digits that converting units leaves, since people edit the result."""
    if isinstance(value, dict):
        return {key: tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [tidy(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value
