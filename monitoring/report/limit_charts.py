"""Any channel against its limits, and the elements of a kind that came nearest to theirs."""

from math import inf, isfinite, isnan

import numpy as np

from hcng_base.arrays import Flags
from monitoring.frames import LOWER, UPPER
from monitoring.report.charts import PLANNED, Chart, Layer, band, flagged, levels, line, small_multiples, with_room
from monitoring.report.markup import Html, alarm, folded, table
from monitoring.report.run import Run
from monitoring.report.wording import count, number
from plant_models.channels import Channel

_QUANTITIES = {
    "hvf": "HVF",
    "mixing_hvf": "HVF of the mixing zone",
    "composition_change_per_h": "Change of composition",
    "vm_pu": "Voltage",
    "gcv_mj_m3": "GCV",
    "wobbe_mj_m3": "Wobbe index",
    "grid_failed": "Power flow failed",
    "gas_failed": "Gas solver failed",
    "early_h": "Switched too soon by",
}
_MOST_ROWS = 500


def quantity_name(channel: Channel) -> str:
    """In words, without the unit."""
    words = channel.quantity.split("_")
    named = words[: -1 - channel.unit.count("/") - channel.unit.count(" ")] if channel.unit else words
    return _QUANTITIES.get(channel.quantity) or " ".join(named).capitalize()


def scale_and_unit(channel: Channel) -> tuple[float, str]:
    return (100.0, "%") if channel.quantity in ("hvf", "mixing_hvf") else (1.0, channel.unit)


def reading(channel: Channel, value: float) -> str:
    scale, unit = scale_and_unit(channel)
    return number(scale * value, unit)


def margin(run: Run, channel: Channel) -> float:
    """How far the channel stayed inside its fixed limits: negative if it passed one, infinite if it has none."""
    low, high = run.curves.extremes(channel)
    gaps = (limit.bound - high if limit.side == UPPER else low - limit.bound for limit in run.limits[channel])
    return min((gap for gap in gaps if not isnan(gap)), default=inf)


def is_broken(run: Run, channel: Channel) -> bool:
    return any(margin(run, channel) < -limit.tolerance for limit in run.limits[channel])


def nearest_first(run: Run, channels: list[Channel], *, relative: bool = False) -> list[Channel]:
    """By margin, or if `relative` by its share of the limit. Among equals, those that moved most come first."""

    def nearness(channel: Channel) -> tuple[float, float]:
        size = max((abs(limit.bound) for limit in run.limits[channel]), default=0) if relative else 0
        low, high = run.curves.extremes(channel)
        return round(margin(run, channel) / (size or 1), 5), low - high if isfinite(low) else 0

    return sorted(channels, key=nearness)


def beyond(run: Run, channel: Channel) -> Flags:
    """The points of a channel's curve that pass a limit by more than its tolerance."""
    found = np.zeros(run.curves.points, bool)
    for limit in run.limits[channel]:
        reach = run.curves.ceiling(limit.reach) if limit.reach else 0.0
        found |= limit.side * (run.curves[channel] - limit.bound) - reach > limit.tolerance
    return found


def limit_chart(run: Run, channel: Channel, title: str, remark: str | None = None) -> Chart:
    """With the planned curve, and the reserve held or other moving range, where there are any."""
    curves, limits, (scale, unit) = run.curves, run.limits[channel], scale_and_unit(channel)
    values, (low, high) = scale * curves[channel], curves.extremes(channel)
    edges = {it.side: scale * (it.bound + it.side * curves.ceiling(it.reach)) for it in limits if it.reach}
    bounds = worth_drawing([limit.bound for limit in limits if not limit.reach], low, high)

    allowed = "Reserve held" if any(limit.kind == "reserve" for limit in limits) else "Allowed"
    layers: list[Layer] = [band(allowed, edges[LOWER], edges[UPPER])] if len(edges) == 2 else []
    if (planned := channel._replace(quantity=f"planned_{channel.quantity}")) in curves:
        layers.append(line("Planned", scale * curves[planned], PLANNED, "dash"))
    layers += [
        line("Actual", values),
        levels("Limit", [scale * bound for bound in bounds]),
        flagged("Beyond the limit", values, beyond(run, channel)),
    ]
    include = [] if isnan(low) else with_room([scale * value for value in (low, high, *bounds)])
    if channel.quantity in ("hvf", "flow_mva", "loading_percent"):
        include = [0, *include[1:]]
    y_title = f"{quantity_name(channel)} ({unit})" if unit else quantity_name(channel)
    return Chart(title, y_title, run.axis, layers, _margin_remark(run, channel) if remark is None else remark, include)


def worth_drawing(bounds: list[float], low: float, high: float) -> list[float]:
    """The nearest limit and any other that is close. Far ones would flatten the curve, as would a token rating."""
    gaps = {bound: max(low - bound, bound - high, 0) for bound in bounds if abs(bound) < 100 * max(-low, high, 1)}
    return [bound for bound, gap in gaps.items() if gap <= max(min(gaps.values()), high - low)]


def _margin_remark(run: Run, channel: Channel) -> str:
    (low, high), gap = run.curves.extremes(channel), margin(run, channel)
    if gap == inf:
        return " to ".join(dict.fromkeys(reading(channel, value) for value in (low, high)))
    nearest = min(run.limits[channel], key=lambda it: it.bound - high if it.side == UPPER else low - it.bound)
    word, worst = ("highest", high) if nearest.side == UPPER else ("lowest", low)
    return alarm(f"{word} {reading(channel, worst)}, limit {reading(channel, nearest.bound)}", is_broken(run, channel))


def nearest_charts(run: Run, ranked: list[Channel], most: int) -> list[Html]:
    """A chart for each of the first few channels, and a folded table of them all."""
    charts = [limit_chart(run, c, f"{c.kind.capitalize()} {c.element}") for c in ranked[:most]]
    listed, kind = ranked[:_MOST_ROWS], ranked[0].kind
    header = [kind.capitalize(), "Lowest", "Highest", "Lower limit", "Upper limit", "Margin"]
    label = f"Table of {count(len(listed), kind)}" + (f" out of {len(ranked):,}" if listed != ranked else "")
    return [small_multiples(charts), folded(label, table(header, (_row(run, channel) for channel in listed)))]


def _row(run: Run, channel: Channel) -> list[str]:
    bounds = {limit.side: reading(channel, limit.bound) for limit in run.limits[channel]}
    gap = margin(run, channel)
    return [
        channel.element,
        *(reading(channel, value) for value in run.curves.extremes(channel)),
        *(bounds.get(side, "–") for side in (LOWER, UPPER)),
        alarm(reading(channel, gap), is_broken(run, channel)) if gap < inf else "–",
    ]


def selection(run: Run, ranked: list[Channel], most: int) -> str:
    """Says which elements `nearest_charts` draws, if it leaves some out."""
    if len(ranked) <= most:
        return ""
    why = "came nearest to their limits" if run.limits[ranked[0]] else "moved most"
    return f"Charted: the {count(most, ranked[0].kind)} that {why}."
