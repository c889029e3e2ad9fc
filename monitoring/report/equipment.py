"""The sections on optional equipment: those that a kind declares, and those that say more."""

from collections.abc import Collection

from monitoring.report.charts import ALARM, DARK, LIGHT, MID, PALE, Chart, line, small_multiples, stacked
from monitoring.report.limit_charts import limit_chart, nearest_first, quantity_name
from monitoring.report.markup import Html, note, table
from monitoring.report.page import Section
from monitoring.report.run import QUALITY, Run, total
from monitoring.report.wording import count, number
from plant_models.channels import Channel
from scenarios.schema.registry import KINDS

_MOST_CHARTS, _MOST_HUBS = 12, 6
_HEAT = (
    ("chp_heat_mw", "CHP", DARK),
    ("heat_pump_heat_mw", "Heat pump", MID),
    ("furnace_heat_mw", "Furnace", LIGHT),
    ("unserved_heat_mw", "Unserved", ALARM),
)


def _title(channel: Channel) -> str:
    return f"{channel.kind.replace('_', ' ').capitalize()} {channel.element}"


def _declared_charts(run: Run, section: str) -> list[Html]:
    """Of the readings that the kinds in a section declare as `charted`."""
    content: list[Html] = []
    charts: list[Chart] = []
    for kind in (kind for kind in KINDS if kind.section == section):
        quantities = [reading.quantity for reading in kind.readings if reading.charted]
        channels = [channel for quantity in quantities for channel in run.every(kind.name, quantity)]
        if len(channels) > _MOST_CHARTS:
            content.append(note(f"Charted: {_MOST_CHARTS} of {len(channels):,}."))
        for channel in channels[:_MOST_CHARTS]:
            title = f"{_title(channel)}: {quantity_name(channel).lower()}" if len(quantities) > 1 else _title(channel)
            charts.append(limit_chart(run, channel, title))
    return [*content, small_multiples(charts)] if charts else []


def declared_sections(run: Run, written: Collection[str]) -> list[Section]:
    """Those that kinds of device declare, and that are not among the titles `written` by a function of their own."""
    titles = dict.fromkeys(kind.section for kind in KINDS if kind.section and kind.section not in written)
    return [Section(title, _declared_charts(run, title)) for title in titles]


def quality_section(run: Run) -> Section:
    """The quality indices that have limits, the dosers and the gas stores."""
    limited = ([c for c in run.every("node", quantity) if run.limits[c]] for quantity in QUALITY)
    nearest = [nearest_first(run, channels)[0] for channels in limited if channels]
    words, content = [], []
    if nearest:
        words.append("For each index, the node that came nearest to its limits.")
        content.append(small_multiples([limit_chart(run, c, f"{quantity_name(c)} at {c.element}") for c in nearest]))
    if dosers := run.every("doser", "flow_kg_s"):
        dosed = (f"{c.element} {number(run.curves.sum(c) * run.info.step_s, 'kg')}" for c in dosers)
        words.append(f"Dosed: {', '.join(dosed)}.")
    content += _declared_charts(run, "Gas quality")
    return Section("Gas quality", [note(*words), *content] if words else content)


def voltage_control_section(run: Run) -> Section:
    """Positions, reactive power, and the count of moves."""
    rows = []
    for position in run.every("tap_changer", "position") + run.every("capacitor", "position"):
        moves, refused = (run.curves.extremes(position._replace(quantity=key))[1] for key in ("moves", "refused_moves"))
        rows.append([_title(position), f"{moves:.0f}", "yes" if refused else "no"])
    moved = [table(["Device", "Most moves in a day", "A move was refused"], rows)] if rows else []
    return Section("Voltage control", [*_declared_charts(run, "Voltage control"), *moved])


def hub_section(run: Run) -> Section:
    """What the hubs took, how they made their heat, and their stores."""
    if not (hubs := run.every("hub", "heat_demand_mw")):
        return Section("Energy hubs", [])
    taken = (number(run.energy_mwh(total("hub", key)), "MWh") for key in ("power_mw", "gas_mw", "heat_demand_mw"))
    lead = note(
        "Net, {} took {} of power and {} of gas, and faced a demand for {} of heat.".format(
            count(len(hubs), "hub"), *taken
        ),
        "Heat that is made beyond the demand goes to the store or is vented.",
        f"Charted: the first {_MOST_HUBS}." if len(hubs) > _MOST_HUBS else "",
    )
    shown = hubs[:_MOST_HUBS]
    heat, levels = ([chart(run, hub) for hub in shown] for chart in (_heat_chart, _level_chart))
    return Section("Energy hubs", [lead, small_multiples(heat), small_multiples(levels)])


def _heat_chart(run: Run, demand: Channel) -> Chart:
    made = ((name, run.curves.mean(demand._replace(quantity=key)), colour) for key, name, colour in _HEAT)
    layers = [stacked(*part) for part in made if part[1].any()]
    return Chart(_title(demand), "Heat (MW)", run.axis, [*layers, line("Demand", run.curves.mean(demand))])


def _level_chart(run: Run, hub: Channel) -> Chart:
    battery, tank = (hub._replace(quantity=f"{key}_level_mwh") for key in ("battery", "heat_store"))
    layers = [stacked(quantity_name(tank), run.curves[tank], PALE), line(quantity_name(battery), run.curves[battery])]
    return Chart(f"Stores of {hub.element}", "Energy (MWh)", run.axis, layers, include=[0])
