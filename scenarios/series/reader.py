"""From FILE#COLUMN to a series."""

from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.series.series import Series
from scenarios.series.zones import chosen_zone


def read_series(
    spec: str,
    *,
    timezone: str | None = None,
    base: Path | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Series:
    """Read one column of a file with ISO times, or with Year, Month, Day and Period columns."""
    file, _, column = spec.partition("#")
    table = pd.read_csv(Path(base or "") / file, sep=None, engine="python", encoding="utf-8-sig")
    if "Period" in table:
        days = pd.to_datetime(table[["Year", "Month", "Day"]]).to_numpy("datetime64[s]").astype(int)
        time_s, offset_s = days + (table["Period"].to_numpy() - 1) * (86400 // table["Period"].max()), 0 * days
    else:
        stamps = [pd.Timestamp(text) for text in table.iloc[:, 0]]
        time_s = np.array([int(stamp.timestamp()) for stamp in stamps])
        offset_s = np.array([int(stamp.utcoffset().total_seconds()) if stamp.tz else 0 for stamp in stamps])
    order = np.argsort(time_s)
    time_s, offset_s = time_s[order], offset_s[order]
    offsets = tuple((int(time_s[i]), int(offset_s[i])) for i in np.flatnonzero(np.diff(offset_s, prepend=1)))
    value = table[next(name for name in table if column.lower() in name.lower())].to_numpy(float)[order]
    zone = chosen_zone(timezone) if timezone else None
    return Series(spec, time_s, int(time_s[1] - time_s[0]), value, "MW", zone, offsets)
