"""The Prometheus metrics of a run, as docs/dashboards.md lists them. All are worked out when they are scraped."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily

from hcng_base.arrays import field
from monitoring.frames import KINDS, Frame, Health, RunInfo
from monitoring.guard_notes import ACTING, CLEAR, GuardNote

_PREFIX = "hcng_"
_PA_PER_BAR = 1e5
_W_PER_MW = 1e6
_G_PER_KG = 1e3


class RunProgress(NamedTuple):
    """How far a run has got. It is replaced whole, so that a scrape never mixes the counts of two frames."""

    frame: Frame | None = None
    wall_s: float = 0.0  # Unix time of that frame
    violating: tuple[int, ...] = (0,) * (len(KINDS) + 1)  # steps, of each kind and then of any
    health: Health | None = None  # once the steps have begun
    missed_steps: int = 0  # the fallback steps since the controller's last usable answer
    summary: dict[str, Any] | None = None  # once the run has ended


class GuardProgress(NamedTuple):
    """The guard's last note, and the counts of a `GuardTally` up to it."""

    note: GuardNote = GuardNote(0, CLEAR)
    counts: Mapping[str, Any] = {}


class _Reading(NamedTuple):
    """A gauge that adds up some channels: for each element if it has a label, and otherwise over all of them."""

    name: str
    help: str
    kind: str
    quantities: str
    scale: float = 1.0
    label: str | None = None


_READINGS = (
    _Reading("hvf_ratio", "Hydrogen volume fraction.", "node", "hvf", label="node"),
    _Reading("planned_hvf_ratio", "Hydrogen volume fraction in the plan.", "node", "planned_hvf", label="node"),
    _Reading("pressure_pascals", "Absolute gas pressure.", "node", "pressure_bar", _PA_PER_BAR, "node"),
    _Reading("store_grams", "Hydrogen in a station's store.", "station", "store_kg", _G_PER_KG, "station"),
    _Reading("linepack_grams", "Gas held in all pipes.", "pipe", "linepack_kg", _G_PER_KG),
    _Reading("forecast_watts", "Forecast output of the renewables.", "system", "forecast_mw", _W_PER_MW),
    _Reading("forecast_error_watts", "Available renewable output less its forecast.", "system", "error_mw", _W_PER_MW),
    _Reading("band_low_watts", "Lowest forecast error that the plan covers.", "system", "band_low_mw", _W_PER_MW),
    _Reading("band_high_watts", "Highest forecast error that the plan covers.", "system", "band_high_mw", _W_PER_MW),
    _Reading("unserved_gas_watts", "Gas demand that is not met.", "system", "unserved_gas_mw", _W_PER_MW),
    _Reading(
        "unserved_power_watts", "Electric demand that is not met.", "system", "lost_load_mw shortfall_mw", _W_PER_MW
    ),
)
# What is held in reserve, its unit in channel names, and its unit and scale in metrics.
_RESERVES = (("power", "mw", "watts", _W_PER_MW), ("gas", "kg_s", "grams_per_second", _G_PER_KG))
# For each kind of limit whose channels share a unit: that unit in metric names.
_MARGINS = {
    "hvf": ("ratio", 1.0),
    "pressure": ("pascals", _PA_PER_BAR),
    "voltage": ("ratio", 1.0),
    "branch": ("voltamperes", _W_PER_MW),
    "loading": ("ratio", 0.01),  # of the branches that are rated by current
}
_GUARD_COUNTERS = {
    "interventions": "Unbroken stretches of steps that the guard changed.",
    "changed_steps": "Steps in which the guard changed a set-point.",
    "proposals": "Times that an advisory guard proposed a change.",
    "failed_steps": "Steps in which the guard failed.",
    "late_steps": "Steps in which the guard missed its deadline.",
}


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(_PREFIX + name, text, value=value)


def _labelled(name: str, text: str, label: str, values: dict[str, Any], family: Any = GaugeMetricFamily) -> Metric:
    metric = family(_PREFIX + name, text, labels=[label])
    for key, value in values.items():
        metric.add_metric([key], value)
    return metric


def progress_metrics(runs: int, progress: RunProgress) -> Iterator[Metric]:
    """Those that exist before any run does. The step counters start again from zero with each run."""
    frame = progress.frame
    summary = progress.summary
    *by_kind, violating = progress.violating
    steps = 0 if frame is None else frame.step
    time_s = 0 if frame is None else frame.time_s
    yield CounterMetricFamily(_PREFIX + "runs", "Runs started.", value=runs)
    yield CounterMetricFamily(_PREFIX + "steps", "Steps of this run.", value=steps)
    yield CounterMetricFamily(_PREFIX + "violating_steps", "Steps that broke any limit.", value=violating)
    counts = dict(zip(KINDS, by_kind, strict=True))
    yield _labelled("kind_violating_steps", "Steps that broke a limit of a kind.", "kind", counts, CounterMetricFamily)
    yield _gauge("running", "1 while a run is under way.", frame is not None and summary is None)
    yield _gauge("complete", "1 once a run has taken all its steps.", bool(summary and summary.get("complete")))
    yield _gauge("simulated_time_seconds", "Simulated time since the run's start.", time_s)
    if frame is not None:
        yield _gauge("last_step_timestamp_seconds", "Unix time of the last step.", progress.wall_s)
    yield from _health_metrics(progress)


def _health_metrics(progress: RunProgress) -> Iterator[Metric]:
    health = progress.health or Health()
    yield CounterMetricFamily(_PREFIX + "fallback_steps", "Steps without a usable answer.", value=health.fallback_steps)
    yield _gauge("controller_missed_steps", "Fallback steps in a row, up to now.", progress.missed_steps)
    yield SummaryMetricFamily(_PREFIX + "step_seconds", "Wall time of steps.", health.timed_steps, health.busy_s)
    yield CounterMetricFamily(_PREFIX + "overruns", "Stalls that put pacing over a step behind.", value=health.overruns)
    yield _gauge("pacing_lag_seconds", "How long after its due time the last step began.", health.lag_s)
    if progress.health:  # so that the wait for a controller to join is not taken for a stall
        yield _gauge("pacing_interval_seconds", "Wall time allowed for a step; 0 if unpaced.", health.interval_s)


def guard_metrics(guard: GuardProgress, progress: RunProgress) -> Iterator[Metric]:
    """Without a guard, its counts stay at zero. The time to a violation is absent unless one is predicted."""
    note = guard.note
    for key, text in _GUARD_COUNTERS.items():
        yield CounterMetricFamily(f"{_PREFIX}guard_{key}", text, value=guard.counts.get(key, 0))
    running = progress.summary is None
    yield _gauge("guard_acting", "1 while the guard changes set-points.", running and note.state == ACTING)
    if note.threats and progress.frame is not None:
        soonest = min(note.threats, key=lambda threat: threat.breaks_s)
        left_s = max(soonest.breaks_s - progress.frame.time_s, 0)
        text = "Simulated time until the first limit breaks, if the guard does no more."
        yield _labelled("guard_time_to_violation_seconds", text, "channel", {soonest.channel: left_s})


class RunMetrics:
    """Where one run's readings and limits lie in its frames. Labels name kinds and the case's elements, no more."""

    def __init__(self, info: RunInfo) -> None:
        self._info = info
        places = info.channels.places
        limits = info.limits
        self._readings = []
        for reading in _READINGS:
            quantities = reading.quantities.split()
            found = [i for i, c in enumerate(info.channels) if c.kind == reading.kind and c.quantity in quantities]
            if found:
                self._readings.append((reading, found))
        self._kind = np.array([limit.kind for limit in limits], str)
        by_current = np.array([limit.channel.quantity == "loading_percent" for limit in limits], bool)
        self._margin_kind = np.where(by_current, "loading", self._kind)
        self._place = np.array([places[limit.channel.name] for limit in limits], int)
        self._reach = np.array([places[limit.reach.name] if limit.reach else -1 for limit in limits], int)
        self._side = field(limits, "side")
        self._bound = field(limits, "bound")
        self._tolerance = field(limits, "tolerance")

    def metrics(self, frame: Frame) -> Iterator[Metric]:
        """The run's readings, its margins to the limits and its reserves, in this frame and in base units."""
        info = self._info
        yield _labelled("run_info", "Names the case that is run.", "case", {info.case: 1})
        yield _gauge("horizon_seconds", "Simulated time at which the run ends.", info.steps * info.step_s)
        risk = np.nan if info.risk is None else info.risk  # if it were absent, the last run's would be looked up
        yield _gauge("risk_ratio", "Chance of a violation that the plan allows (epsilon).", risk)
        for reading, places in self._readings:
            values = reading.scale * frame.vector[places]
            if reading.label:
                elements = [info.channels[i].element for i in places]
                yield _labelled(reading.name, reading.help, reading.label, dict(zip(elements, values, strict=True)))
            else:
                yield _gauge(reading.name, reading.help, values.sum())
        yield from self._limit_metrics(frame)
        yield from self._reserve_metrics(frame)

    def _limit_metrics(self, frame: Frame) -> Iterator[Metric]:
        reach = np.where(self._reach >= 0, frame.vector[self._reach], 0.0)
        margin = self._side * self._bound + reach - self._side * frame.vector[self._place]
        broken = ~(-margin <= self._tolerance)
        active = {kind: np.count_nonzero(broken & (self._kind == kind)) for kind in KINDS}
        yield _labelled("active_violations", "Limits that are broken now.", "kind", active)
        for kind, (unit, scale) in _MARGINS.items():
            margins = margin[self._margin_kind == kind]
            if len(margins):
                text = f"Distance to the nearest {kind} limit; negative beyond it."
                yield _gauge(f"{kind}_margin_{unit}", text, scale * margins.min())

    def _reserve_metrics(self, frame: Frame) -> Iterator[Metric]:
        """Up and down are those of each holder's own set-point."""
        for carrier, channel_unit, unit, scale in _RESERVES:
            quantity = f"response_{channel_unit}"
            rows = [k for k in np.flatnonzero(self._reach >= 0) if self._info.limits[k].channel.quantity == quantity]
            if not rows:
                continue
            side = self._side[rows]
            held = frame.vector[self._reach[rows]]
            used = np.maximum(side * frame.vector[self._place[rows]], 0)
            for state, amounts, text in (("held", held, "held by the plan"), ("used", used, "called on")):
                ways = {"up": scale * amounts[side > 0].sum(), "down": scale * amounts[side < 0].sum()}
                yield _labelled(f"{carrier}_reserve_{state}_{unit}", f"Reserve of {carrier} {text}.", "direction", ways)
