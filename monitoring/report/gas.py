"""The sections on the gas network: hydrogen, pressures, line pack and stores."""

from monitoring.report.charts import ALARM, LIGHT, PLANNED, Chart, flagged, line, side_by_side, small_multiples, stacked
from monitoring.report.limit_charts import nearest_charts, nearest_first, selection
from monitoring.report.markup import note
from monitoring.report.page import Section
from monitoring.report.run import Run, total
from monitoring.report.wording import count, number
from plant_models.channels import Channel
from scenarios.arrays import Floats

_MOST_CHARTS = 6
_TRACE_HVF = 1e-6
_LINEPACK, _HYDROGEN = total("pipe", "linepack_kg"), Channel("gas", "hydrogen", "linepack_kg")


def hvf_section(run: Run) -> Section:
    nodes = run.every("node", "hvf")
    if not any(run.curves.extremes(c)[1] > _TRACE_HVF for c in nodes + run.every("node", "planned_hvf")):
        return Section("Hydrogen blend", [])
    ranked, gap = nearest_first(run, nodes), run.summary.get("max_hvf_gap")
    lead = note(
        "HVF is the fraction of hydrogen in the gas, by volume.",
        "" if gap is None else f"It was never more than {number(100 * gap, digits=3)} percentage points from the plan.",
        selection(run, ranked, _MOST_CHARTS),
    )
    return Section("Hydrogen blend", [lead, *nearest_charts(run, ranked, _MOST_CHARTS)])


def pressure_section(run: Run) -> Section:
    if not (ranked := nearest_first(run, run.every("node", "pressure_bar"))):
        return Section("Pressures", [])
    lead = note("Pressures are absolute.", selection(run, ranked, _MOST_CHARTS))
    return Section("Pressures", [lead, *nearest_charts(run, ranked, _MOST_CHARTS)])


def linepack_section(run: Run) -> Section:
    curves = run.curves
    if _LINEPACK not in curves:
        return Section("Line pack", [])
    low_t, high_t = (mass_kg / 1000 for mass_kg in curves.extremes(_LINEPACK))
    include = [0.999 * low_t, 1.001 * high_t] if low_t <= high_t else []
    charts = [Chart("All gas", "Line pack (t)", run.axis, [line("All gas", curves[_LINEPACK] / 1000)], include=include)]
    if _HYDROGEN in curves and curves.extremes(_HYDROGEN)[1] > 1e-3:
        charts.append(
            Chart("Hydrogen", "Line pack (t)", run.axis, [line("Hydrogen", curves[_HYDROGEN] / 1000)], include=[0])
        )
    flows = [
        (total("load", "power_mw"), "Loads served", LIGHT),
        (Channel("system", "plant", "unserved_gas_mw"), "Unserved", ALARM),
    ]
    layers = [
        stacked(name, curves.mean(c), colour) for c, name, colour in flows if c in curves and curves.sum(c) > 1e-3
    ]
    if (supply := total("source", "power_mw")) in curves:
        layers.append(line("Sources", curves[supply]))
    fuel = "without fuel for units or hydrogen from stations" if run.every("unit", "power_mw") else ""
    charts.append(Chart("Sources and loads", "Gas (MW)", run.axis, layers, fuel))
    lead = note(f"The pipes held between {number(low_t, 't')} and {number(high_t, 't')} of gas.")
    return Section("Line pack", [lead, side_by_side(charts[:-1]), charts[-1].html()])


def store_section(run: Run) -> Section:
    stores = run.every("station", "store_kg")
    if not stores:
        return Section("Stores", [])
    broken = {run.channel(v.channel).element for v in run.violations if v.kind == "store"}
    ranked = sorted(stores, key=lambda store: (store.element not in broken, -run.curves.extremes(store)[1]))
    lead = note(
        "Hydrogen in each station's store. A full store holds back the electrolyser, and an empty one the injection.",
        f"Shown: {_MOST_CHARTS} of {count(len(stores), 'store')}, those that ran full or empty first, then the fullest."
        if len(stores) > _MOST_CHARTS
        else "",
    )
    return Section("Stores", [lead, small_multiples([_store_chart(run, store) for store in ranked[:_MOST_CHARTS]])])


def _store_chart(run: Run, store: Channel) -> Chart:
    curves = run.curves
    level_t: Floats = curves[store] / 1000
    layers = [line("Actual", level_t)]
    if (planned := store._replace(quantity="planned_store_kg")) in curves:
        layers.append(line("Planned", curves[planned] / 1000, PLANNED, "dash"))
    for quantity in ("overflow_kg_s", "shortage_kg_s"):
        for limit in run.limits[store._replace(quantity=quantity)]:
            layers.append(flagged("Full or empty", level_t, curves.ceiling(limit.channel) > limit.tolerance))
    low_t, high_t = (number(mass_kg / 1000, "t") for mass_kg in curves.extremes(store))
    return Chart(f"Station {store.element}", "Hydrogen (t)", run.axis, layers, f"{low_t} to {high_t}", include=[0])
