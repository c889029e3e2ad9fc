"""The guard's counts in the summary of a run or of many days: added up, as columns, and in words."""

from collections.abc import Iterable, Mapping
from typing import Any

Summary = Mapping[str, Any]  # of a run or of many days, or a day's record. It has a `guard` if it was guarded
GUARD_COUNTS = ("interventions", "changed_steps", "proposals", "failed_steps", "late_steps")
GUARD_COLUMNS = tuple(f"guard_{key}" for key in GUARD_COUNTS)
GUARDED = {"act": "with the guard", "advise": "with the guard's advice"}  # by mode, to follow a controller's name
RESERVES_CAVEAT = (
    "A guarded step may leave the plan's reserves on purpose, which counts as violating, "
    "so judge by the minutes beyond the plant's limits"
)


def guard_acts(summary: Summary) -> bool:
    """Whether a guard was free to change set-points, so that the plan's risk is no measure of the result."""
    return "guard" in summary and summary["guard"]["mode"] == "act"


def guard_total(days: Iterable[Summary]) -> dict[str, Any]:
    """The `guard` of a summary of these days, under that key. Empty if none of them was guarded."""
    guards = [day["guard"] for day in days if "guard" in day]
    if not guards:
        return {}
    sums = {key: sum(guard[key] for guard in guards) for key in GUARD_COUNTS}
    return {"guard": {"mode": guards[0]["mode"], **sums}}


def guard_cells(day: Summary) -> dict[str, int | None]:
    """A day's `GUARD_COLUMNS`. They are None if it had no guard, or was not simulated."""
    guard = day.get("guard", {})
    return {column: guard.get(key) for column, key in zip(GUARD_COLUMNS, GUARD_COUNTS, strict=True)}


def guard_text(summary: Summary) -> str:
    """As in "interventions 2, changed steps 150, failed steps 0, late steps 0". Empty without a guard."""
    if "guard" not in summary:
        return ""
    guard = summary["guard"]
    done = ("interventions", "changed_steps") if guard_acts(summary) else ("proposals",)
    counts = ", ".join(f"{key.replace('_', ' ')} {guard[key]:,}" for key in (*done, "failed_steps", "late_steps"))
    return counts if guard_acts(summary) else f"advice only: {counts}"
