"""The Grafana dashboard, in the classic JSON model."""

from string import ascii_uppercase
from typing import Any, NamedTuple

DATASOURCE_UID = "hcng-sim-prometheus"
_DATASOURCE = {"type": "prometheus", "uid": DATASOURCE_UID}
_GRID_WIDTH = 24
_HEIGHTS = {"stat": 4, "timeseries": 8}
_RUN = 'instance="$instance"'
_FIRING = f'ALERTS{{{_RUN}, alertstate="firing"}}'


class _Panel(NamedTuple):
    type: str
    title: str
    unit: str  # Grafana's identifier
    queries: dict[str, str]  # by legend
    red_from: float | None = None


def _final(metric: str) -> str:
    """The last value in the time range, which stays on show after the run has ended."""
    return f"last_over_time({metric}{{{_RUN}}}[$__range])"


def _trend(metric: str, pick: str = "last") -> str:
    """Looks back to the chart's previous point, so that a short run cannot fall between two."""
    return f"{pick}_over_time({metric}{{{_RUN}}}[$__rate_interval])"


def _stat(title: str, unit: str, query: str, red_from: float | None = None) -> _Panel:
    return _Panel("stat", title, unit, {title: query}, red_from)


def _chart(title: str, unit: str, queries: dict[str, str]) -> _Panel:
    return _Panel("timeseries", title, unit, queries)


def _reserve(carrier: str, unit: str, divisor: str = "") -> dict[str, str]:
    names = {state: f"hcng_{carrier}_reserve_{state}_{unit}" for state in ("held", "used")}
    return {state + " {{direction}}": _trend(name) + divisor for state, name in names.items()}


def _margin(title: str, unit: str, metric: str, divisor: str = "") -> _Panel:
    return _chart(title, unit, {"to the nearest limit": _trend(metric, "min") + divisor})


# Each section's panels share one line of the grid.
_SECTIONS = {
    "Run": [
        _stat("Violation rate", "percentunit", _final("instance:hcng_violation_rate:run")),
        _stat("Promised ε", "percentunit", _final("hcng_risk_ratio")),
        _stat("Limits broken now", "none", f"sum({_final('hcng_active_violations')})", red_from=1),
        _stat("Alerts firing", "none", f"count({_FIRING}) or vector(0)", red_from=1),
        _stat("Simulated time", "dthms", _final("hcng_simulated_time_seconds")),
        _stat("Done", "percentunit", f"{_final('hcng_simulated_time_seconds')} / {_final('hcng_horizon_seconds')}"),
    ],
    "Violations": [
        _chart(
            "Violation rate against ε",
            "percentunit",
            {
                "whole run": _trend("instance:hcng_violation_rate:run"),
                "last minute": _trend("instance:hcng_violation_rate:1m"),
                "ε": _trend("hcng_risk_ratio"),
            },
        ),
        _chart("Violation rate by kind", "percentunit", {"{{kind}}": _trend("instance_kind:hcng_violation_rate:run")}),
        _chart("Limits broken, by kind", "none", {"{{kind}}": _trend("hcng_active_violations", "max")}),
    ],
    "Hydrogen": [
        _chart(
            "Highest HVF",
            "percentunit",
            {"actual": f"max({_trend('hcng_hvf_ratio')})", "planned": f"max({_trend('hcng_planned_hvf_ratio')})"},
        ),
        _chart("HVF by node", "percentunit", {"{{node}}": _trend("hcng_hvf_ratio")}),
        _chart(
            "HVF less the plan's",
            "percentunit",
            {"{{node}}": f"{_trend('hcng_hvf_ratio')} - {_trend('hcng_planned_hvf_ratio')}"},
        ),
    ],
    "Margins": [
        _margin("HVF margin", "percentunit", "hcng_hvf_margin_ratio"),
        _margin("Pressure margin", "pressurebar", "hcng_pressure_margin_pascals", " / 1e5"),
        _chart(
            "Voltage and current margins",
            "percentunit",
            {
                "voltage": _trend("hcng_voltage_margin_ratio", "min"),
                "current": _trend("hcng_loading_margin_ratio", "min"),
            },
        ),
        _margin("Branch margin", "voltamp", "hcng_branch_margin_voltamperes"),
    ],
    "Gas and supply": [
        _chart("Absolute pressure", "pressurebar", {"{{node}}": _trend("hcng_pressure_pascals") + " / 1e5"}),
        _chart("Line pack", "masst", {"all pipes": _trend("hcng_linepack_grams") + " / 1e6"}),
        _chart("Hydrogen in store", "masst", {"{{station}}": _trend("hcng_store_grams") + " / 1e6"}),
        _chart(
            "Unserved demand",
            "watt",
            {carrier: _trend(f"hcng_unserved_{carrier}_watts", "max") for carrier in ("gas", "power")},
        ),
    ],
    "Reserves": [
        _chart(
            "Forecast error against its band",
            "watt",
            {
                "error": _trend("hcng_forecast_error_watts"),
                "top of the band": _trend("hcng_band_high_watts"),
                "bottom of the band": _trend("hcng_band_low_watts"),
            },
        ),
        _chart("Power reserve", "watt", _reserve("power", "watts")),
        _chart("Gas reserve", "suffix: kg/s", _reserve("gas", "grams_per_second", " / 1e3")),
    ],
    "Simulator": [
        _chart(
            "Steps without the controller",
            "none",
            {"in a row": _trend("hcng_controller_missed_steps", "max"), "in all": _trend("hcng_fallback_steps_total")},
        ),
        _chart(
            "Step time",
            "s",
            {
                "whole run": _trend("instance:hcng_step_seconds:run"),
                "last minute": _trend("instance:hcng_step_seconds:1m"),
            },
        ),
        _chart("Pacing lag", "s", {"lag": _trend("hcng_pacing_lag_seconds", "max")}),
        _chart("Overruns", "none", {"in all": _trend("hcng_overruns_total")}),
    ],
}


def dashboard() -> dict[str, Any]:
    panels: list[dict[str, Any]] = []
    y = 0
    for title, section in _SECTIONS.items():
        heading = {"x": 0, "y": y, "w": _GRID_WIDTH, "h": 1}
        panels.append({"type": "row", "title": title, "collapsed": False, "panels": [], "gridPos": heading})
        width = _GRID_WIDTH // len(section)
        height = _HEIGHTS[section[0].type]
        for k, panel in enumerate(section):
            panels.append(_model(panel) | {"gridPos": {"x": k * width, "y": y + 1, "w": width, "h": height}})
        y += 1 + height
    simulator = {
        "type": "query",
        "name": "instance",
        "label": "Simulator",
        "datasource": _DATASOURCE,
        "query": "label_values(hcng_steps_total, instance)",
        "refresh": 2,  # whenever the time range changes
        "hide": 0,
    }
    return {
        "uid": "hcng-sim",
        "title": "hcng-sim",
        "schemaVersion": 36,
        "editable": True,
        "graphTooltip": 1,  # one crosshair for all charts
        "time": {"from": "now-15m", "to": "now"},
        "refresh": "5s",
        "templating": {"list": [simulator]},
        "panels": [{"id": number, **panel} for number, panel in enumerate(panels, 1)],
    }


def _model(panel: _Panel) -> dict[str, Any]:
    instant = panel.type == "stat"
    targets = [
        {"refId": letter, "expr": query, "legendFormat": legend, "instant": instant, "range": not instant}
        for letter, (legend, query) in zip(ascii_uppercase, panel.queries.items(), strict=False)
    ]
    defaults: dict[str, Any] = {"unit": panel.unit, "color": {"mode": "thresholds" if instant else "palette-classic"}}
    options: dict[str, Any] = {"legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"}}
    if instant:
        red = [] if panel.red_from is None else [{"color": "red", "value": panel.red_from}]
        defaults["thresholds"] = {"mode": "absolute", "steps": [{"color": "text", "value": None}, *red]}
        options = {"reduceOptions": {"calcs": ["last"]}, "colorMode": "value", "graphMode": "none"}
    return {
        "type": panel.type,
        "title": panel.title,
        "datasource": _DATASOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "options": options,
    }
