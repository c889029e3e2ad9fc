"""What a case's gas network holds that is ignored or not judged. Unlike a caution, none of it is a sign of trouble."""

from collections.abc import Iterable, Iterator
from typing import Any

from hcng_base.wording import listed
from scenarios.schema.case import Case
from scenarios.schema.gas import INDICES, Gas


def gas_notes(case: Case) -> list[str]:
    """A sentence each."""
    gas = case.gas
    if not gas.nodes:
        return []
    return [*_not_judged(case), *_ignored(gas)]


def _naming(what: str, elements: Iterable[Any]) -> Iterator[str]:
    if names := listed(element.name for element in elements):
        yield f"{what}: {names}."


def _not_judged(case: Case) -> Iterator[str]:
    gas = case.gas
    yield from _naming("Low pressure is not judged at the nodes without p_min_bar", _lacking(gas.nodes, "p_min_bar"))
    yield from _naming("High pressure is not judged at the nodes without p_max_bar", _lacking(gas.nodes, "p_max_bar"))
    if case.stations or any(max(source.hvf.value) for source in gas.sources):
        uncapped = (node for node in gas.nodes if gas.limit_at(node, "hvf_max") is None)
        yield from _naming("Hydrogen is not judged at the nodes without hvf_max", uncapped)
    if not gas.has_limit(*(key for keys in INDICES.values() for key in keys)):
        yield "Gas quality is not judged: no limit is set on calorific value, density or Wobbe index."
    unrated = _lacking([*gas.pipes, *gas.links], "flow_max_kg_s")
    yield from _naming("Flow is not judged in the connections without flow_max_kg_s", unrated)
    endless = (source for source in _lacking(gas.sources, "flow_max_kg_s") if source.holds_pressure)
    yield from _naming("Without flow_max_kg_s, these sources supply whatever is drawn", endless)
    unlimited = _lacking(gas.compressors, "power_max_mw")
    yield from _naming("Without power_max_mw, these compressors have whatever power they need", unlimited)


def _ignored(gas: Gas) -> Iterator[str]:
    free = (one for one in gas.compressors if not (one.efficiency or one.fuel_fraction or one.bus))
    yield from _naming("These compressors draw neither gas nor power", free)
    fixed = (resistor for resistor in gas.resistors if resistor.diameter_mm and resistor.drag is None)
    yield from _naming("diameter_mm is ignored in the resistors that have loss_bar", fixed)
    reserving = (one for one in gas.sources if one.reserve_up_per_mwh or one.reserve_down_per_mwh)
    holding = (source for source in reserving if source.holds_pressure)
    yield from _naming("Reserve prices are ignored at the sources that hold a pressure", holding)
    supplied = {source.gas for source in gas.sources}
    yield from _naming("No source supplies the gases", (other for other in gas.gases if other.name not in supplied))
    if gas.friction_model == "colebrook":
        given = (pipe for pipe in gas.pipes if pipe.friction)
        yield from _naming("These pipes give their friction, so it does not follow the flow", given)
    elif gas.viscosity_upa_s:
        yield 'viscosity_upa_s has no effect on the flow unless friction_model is "colebrook".'


def _lacking(elements: Iterable[Any], key: str) -> Iterator[Any]:
    return (element for element in elements if getattr(element, key) is None)
