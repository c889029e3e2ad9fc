"""What `run_ensemble` and `run_backtest` return."""

from collections.abc import Sequence
from math import nan
from typing import TYPE_CHECKING, Any

from hcng_base.notebook import Overview, ReadableDict, by_time, chosen_table, figure
from monitoring.records.run_tables import guard_overview_lines

if TYPE_CHECKING:
    from pandas import DataFrame

_NOT_SIMULATED = {"days_without_plan": "without a plan", "days_without_data": "without data", "days_failed": "failed"}
_RATES = {
    "violation_rate": "Violating steps",
    "worst_period_violation_rate": "In the worst period",
    "day_violation_rate": "Violating days",
}


class DaysSummary(ReadableDict):
    """The summary of an ensemble or a backtest, as a dict. It also gives their tables."""

    def __init__(self, summary: dict[str, Any], title: str, day_rows: Sequence[dict[str, Any]]) -> None:
        super().__init__(summary)
        self._title = title
        self._day_rows = day_rows

    def to_dataframe(self, table: str = "days") -> "DataFrame":
        """The "days", as in days.csv, by their number or date; or the rates of the "periods", by their start."""
        return chosen_table(table, {"days": self._days, "periods": self._periods})

    def _days(self) -> "DataFrame":
        import pandas as pd

        rows = [{key: nan if value is None else value for key, value in row.items()} for row in self._day_rows]
        days = pd.DataFrame(rows).set_index("day")
        if not pd.api.types.is_integer_dtype(days.index):
            days.index = pd.to_datetime(days.index)
        return days

    def _periods(self) -> "DataFrame":
        periods = self["periods"]
        columns: dict[str, list[float | None]] = {}
        for rate in (key for key in periods[0] if key.endswith("_rate")):
            intervals = [period[f"{rate}_ci95"] or (None, None) for period in periods]
            columns[rate] = [period[rate] for period in periods]
            columns[f"{rate}_ci95_low"] = [low for low, _ in intervals]
            columns[f"{rate}_ci95_high"] = [high for _, high in intervals]
        return by_time((period["start_s"] for period in periods), columns).astype(float)

    def _overview(self) -> Overview:
        lacking = [f"{self[key]:,} {label}" for key, label in _NOT_SIMULATED.items() if self.get(key)]
        lines = {"Days": ", ".join([f"{self['days']:,}", *lacking]), "Risk": f"{self['risk']:g}"}
        lines |= guard_overview_lines(self, "min a day")
        lines |= {label: self._rate_text(key) for key, label in _RATES.items()}
        lines |= {"Mean cost": figure(self["cost"], ",.0f"), "Tables": "days, periods"}
        return Overview(self._title, lines)

    def _rate_text(self, key: str) -> str:
        rate = figure(self[key], ".2%")
        interval = self[f"{key}_ci95"]
        return f"{rate} (95% interval {interval[0]:.2%} to {interval[1]:.2%})" if interval else rate
