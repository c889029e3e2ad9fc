"""A study's summary in words and figures, as both the terminal and the page show it."""

from typing import Any

from monitoring.report.wording import number

HEADER = (
    "Variant",
    "What",
    "Cost",
    "Above deterministic",
    "Model, worst period (%)",
    "Plant, worst period (%)",
    "Plant, all steps (%)",
    "Plant, commonest kinds (%)",
)
_NONE = "-"
_KINDS_SHOWN, _CAUSES_SHOWN = 3, 2


def setting(summary: dict[str, Any]) -> str:
    sigma, days = summary["sigma_fraction"], summary["days"]
    errors = "the case's own σ" if sigma is None else f"σ at {100 * sigma:g} % of each site's forecast"
    plant = f"{days} random day{'s' * (days > 1)} on the plant, seed {summary['seed']}" if days else "no plant days"
    return f"{summary['case']}, {errors}, {plant}"


def cells(row: dict[str, Any]) -> list[str]:
    if row["reason"]:
        return [row["variant"], row["about"], row["status"], *[_NONE] * (len(HEADER) - 3)]
    plant, above = row["plant"] or {}, row["cost_above_deterministic"]
    rates = (
        row["model_worst_period_violation_rate"],
        *(plant.get(key) for key in ("worst_period_violation_rate", "violation_rate")),
    )
    by_kind = {kind: its["violation_rate"] for kind, its in plant.get("by_kind", {}).items()}
    kinds = sorted(by_kind.items(), key=lambda item: -item[1])
    return [
        row["variant"],
        row["about"],
        f"{row['cost']:,.0f}",
        _NONE if above is None else f"{round(above):,}",
        *(_NONE if rate is None else f"{100 * rate:.2f}" for rate in rates),
        ", ".join(f"{kind} {number(100 * rate, digits=3)}" for kind, rate in kinds[:_KINDS_SHOWN] if rate) or _NONE,
    ]


def main_causes(reason: str) -> list[str]:
    """The first limits that a diagnosis lists, or else the whole message."""
    listed = [line for line in reason.splitlines() if line.startswith("  - ")]
    return listed[:_CAUSES_SHOWN] or [f"  - {reason}"]
