"""A run's totals and maxima, and the steps in which each of them could not be known."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints, Records, records
from monitoring.frames import UNSERVED_POWER, RunInfo
from plant_models.channels import Channel
from plant_models.compiled import bind, kernel

_CO2 = "system/co2/net_kg_s"  # only some cases have it
_T_PER_KG_S_H = 3.6
_MAXIMA = ("max_hvf", "max_hvf_gap")


class _Term(NamedTuple):
    """Adds weight × reading × hours to a figure. With no weight, it only tells whether the figure is known."""

    channel: str
    weight: float = 1.0
    flags_failure: bool = False


_GRID_SOLVED = _Term("system/plant/grid_failed", 0.0, flags_failure=True)
_GAS_SOLVED = _Term("system/plant/gas_failed", 0.0, flags_failure=True)


def _every(info: RunInfo, kind: str, quantity: str, weight: float = 1.0) -> list[_Term]:
    return [_Term(info.channels[place].name, weight) for place in info.channels.where(kind, quantity)]


def _unserved_cost(info: RunInfo) -> Iterator[_Term]:
    """unserved_cost = Σ value × (unserved - shed on order), over power, the gas of loads, and heat.

    What is shed on order is in `cost` already, at its own price. Fuel that a unit or a hub went without is left out
    too, since it shows again as the power or heat that was lacking, or as the cost of whatever stood in.
    """
    values = info.unserved_values
    yield from (_Term(channel.name, values.power_per_mwh) for channel in UNSERVED_POWER)
    yield from _every(info, "bus", "shed_mw", -values.power_per_mwh)
    yield from _every(info, "load", "unserved_mw", values.gas_per_mwh)
    yield from _every(info, "load", "shed_mw", -values.gas_per_mwh)
    yield from _every(info, "hub", "unserved_heat_mw", values.heat_per_mwh)


def _terms(info: RunInfo) -> dict[str, list[_Term]]:
    """Of each figure that the run has. The maxima come last."""
    # Revision 1 left the load's fate unknown without a power flow. Later ones shed load until there is one.
    grid_solved = [_GRID_SOLVED] if info.revision == 1 else []
    terms = {
        "cost": [_Term("system/plant/cost_per_h"), _Term("system/plan/reserve_cost_per_h")],
        "unserved_gas_mwh": [_Term("system/plant/unserved_gas_mw"), _GAS_SOLVED],
        "unserved_power_mwh": [*(_Term(channel.name) for channel in UNSERVED_POWER), *grid_solved],
    }
    if _CO2 in info.channels.places:
        terms["co2_t"] = [_Term(_CO2)]
    if heat := _every(info, "hub", "unserved_heat_mw"):
        terms["unserved_heat_mwh"] = [*heat, _GAS_SOLVED]
    terms["unserved_cost"] = [*_unserved_cost(info), *grid_solved, _GAS_SOLVED]
    terms["max_hvf"] = [*_every(info, "node", "hvf", 0.0), _GAS_SOLVED]
    terms["max_hvf_gap"] = []
    return terms


class RunTotals:
    """Call `add(vector, hours)` for each frame, with no hours for frame 0."""

    def __init__(self, info: RunInfo) -> None:
        places = info.channels.places
        terms = _terms(info)
        self._figures = list(terms)
        rows = [
            (term.weight, places[term.channel], figure, term.flags_failure)
            for figure, its_terms in enumerate(terms.values())
            for term in its_terms
            if term.channel in places
        ]
        table = records(len(rows), "weight", "place figure flags_failure")
        table[:] = rows
        hvf = info.channels.where("node", "hvf")
        planned = [places.get(Channel("node", info.channels[i].element, "planned_hvf").name, i) for i in hvf]
        self._planned = len(info.channels.where("node", "planned_hvf")) > 0
        self._totals = np.zeros(len(terms))
        self._unknown_steps = np.zeros(len(terms))
        self.add = bind(_add, table, np.array([hvf, planned], np.int64), self._totals, self._unknown_steps)

    def state(self) -> dict[str, np.ndarray]:
        """The figures' names, and views of their values and of their unknown steps."""
        return {"figures": np.array(self._figures), "totals": self._totals, "unknown_steps": self._unknown_steps}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go to a `state`, by the figures' names. A figure that it lacks is unknown from then on."""
        figures = state["figures"].tolist()
        for key, ours in (("totals", self._totals), ("unknown_steps", self._unknown_steps)):
            stored = dict(zip(figures, state[key].tolist(), strict=True))
            ours[:] = [stored.get(figure, np.nan) for figure in self._figures]

    def summary(self) -> dict[str, Any]:
        """As docs/runs.md lists them."""
        totals = {name: known(total) for name, total in zip(self._figures, self._totals.tolist(), strict=True)}
        unknown = {
            name: None if np.isnan(steps) else int(steps)
            for name, steps in zip(self._figures, self._unknown_steps.tolist(), strict=True)
            if steps
        }
        if not self._planned:
            totals["max_hvf_gap"] = None
        if co2 := totals.get("co2_t"):
            totals["co2_t"] = co2 * _T_PER_KG_S_H
        if "unserved_cost" in unknown:  # a part of it would rank a run that failed above one that did not
            totals["unserved_cost"] = None
        elif cost := totals["unserved_cost"]:
            totals["unserved_cost"] = max(round(cost, 4), 0.0) + 0.0  # taking off what was shed leaves rounding
        return {name: totals[name] for name in _MAXIMA} | totals | {"unknown_steps": unknown}


def known(value: float) -> float | None:
    """None in place of NaN, as a summary has it."""
    return None if np.isnan(value) else value


@kernel
def _add(terms: Records, hvf: Ints, totals: Floats, unknown_steps: Floats, vector: Floats, hours: float) -> None:
    """An unknown reading adds nothing, and its step counts once among its figure's unknown steps."""
    last_unknown = -1
    for term in terms:
        rate = vector[term.place]
        if np.isfinite(rate) and not (term.flags_failure and rate > 0):
            totals[term.figure] += hours * rate * term.weight
        elif hours > 0 and term.figure != last_unknown:
            unknown_steps[term.figure] += 1
            last_unknown = term.figure
    for k in range(hvf.shape[1]):
        actual = vector[hvf[0, k]]
        if np.isfinite(actual):
            totals[-2] = max(totals[-2], actual)
            totals[-1] = max(totals[-1], abs(actual - vector[hvf[1, k]]))
