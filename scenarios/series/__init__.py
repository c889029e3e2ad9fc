"""Time series, read from files as portals, loggers and spreadsheets write them."""

from scenarios.series.reader import read_series
from scenarios.series.series import Series

__all__ = ["Series", "read_series"]
