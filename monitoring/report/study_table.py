"""A study's summary in words and figures, as both the terminal and the page show it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Row = dict[str, Any]
NONE = "-"
_CAUSES_SHOWN = 2


def pick(row: Row, path: str) -> Any:
    """What lies at a path such as `plant.cost_ci95.0`, or None if the row ends before it."""
    found: Any = row
    for key in path.split("."):
        found = found[int(key)] if isinstance(found, list) else (found or {}).get(key)
    return found


@dataclass(frozen=True)
class Column:
    """One figure of each row. With a unit of % it is stored as a fraction."""

    path: str
    heading: str
    unit: str = ""
    decimals: int = 0
    where: str = ""  # it was measured, if the table's title does not say
    chart: str = ""  # the title of its chart, if it has one
    of_days: bool = False  # so it is left out of a study without days
    words: Callable[[Any], str] | None = None  # for what is not a number

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.where, self.heading))) + (f" ({self.unit})" if self.unit else "")

    def value(self, row: Row) -> float | None:
        found = pick(row, self.path)
        return 100 * found if found is not None and self.unit == "%" else found

    def cell(self, row: Row) -> str:
        if (value := self.value(row)) is None:
            return NONE
        return self.words(value) if self.words else f"{round(value, self.decimals) + 0.0:,.{self.decimals}f}"


@dataclass(frozen=True)
class Presentation:
    """What the terminal, the page and the CSV file show of a study's rows."""

    tables: Mapping[str, Sequence[Column]]  # by title. A lone table needs none
    note: str = ""  # what the figures mean
    days: str = "on the plant"  # follows "30 random days"; empty for a study that draws none
    chart_first: bool = True  # false if the first variant would only stretch the scales
    csv: Mapping[str, str] = field(default_factory=dict)  # each heading and its path; the tables' columns follow

    @property
    def exported(self) -> dict[str, str]:
        shown = (column.path for columns in self.tables.values() for column in columns if not column.words)
        return {**self.csv, **headed(*(path for path in shown if path not in self.csv.values()))}

    def filled(self, summary: dict[str, Any]) -> dict[str, list[Column]]:
        """The tables and columns that this run of the study has figures for."""
        kept = {title: [c for c in its if summary["days"] or not c.of_days] for title, its in self.tables.items()}
        return {title: columns for title, columns in kept.items() if columns}


def headed(*paths: str) -> dict[str, str]:
    return {path.replace(".", "_"): path for path in paths}


def setting(summary: dict[str, Any], presentation: Presentation) -> str:
    if not presentation.days:
        return f"{summary['case']}, on the forecast"
    sigma, days = summary["sigma_fraction"], summary["days"]
    errors = "the case's own σ" if sigma is None else f"σ at {100 * sigma:g} % of each site's forecast"
    noun = "days" if days > 1 else "day"
    plant = f"{days} random {noun} {presentation.days}, seed {summary['seed']}" if days else "no plant days"
    return f"{summary['case']}, {errors}, {plant}"


def cells(row: Row, columns: Sequence[Column]) -> list[str]:
    figures = [column.cell(row) for column in columns]
    return [row["variant"], row["about"], row["status"] if row["reason"] else figures[0], *figures[1:]]


def main_causes(reason: str) -> list[str]:
    """The first limits that a diagnosis lists, or else the whole message."""
    listed = [line for line in reason.splitlines() if line.startswith("  - ")]
    return listed[:_CAUSES_SHOWN] or [f"  - {reason}"]
